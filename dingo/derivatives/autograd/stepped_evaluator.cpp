#include "dingo/derivatives/autograd/stepped_evaluator.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>

#include "dingo/data/partition.h"
#include "dingo/solvers/upload.h"

namespace dingo {

SteppedEvaluator::SteppedEvaluator(const SteppedLoss& loss, const tensor::Cohort& cohort,
                                   Limits limits, const at::Tensor& w)
    : loss_(&loss),
      cohort_(&cohort),
      limits_(limits),
      points_(w.defined() && w.dim() == 1 ? w.expand({cohort.size(), -1}) : w) {}

std::unique_ptr<Evaluator> SteppedEvaluator::at(const at::Tensor& points) {
  auto there = std::make_unique<SteppedEvaluator>(*loss_, *cohort_, limits_, points);
  there->all_ = all_;
  return there;
}

// A short batch is padded with its first row. A model that gives only a mean cannot leave those
// out, so a last piece takes their part away again.
SteppedEvaluator::Pieces SteppedEvaluator::pieces_of(std::span<const Batch> batches) const {
  const auto size_of = [](const Batch& batch) { return std::ssize(batch.rows); };
  const std::int64_t height =
      std::max<std::int64_t>(size_of(std::ranges::max(batches, {}, size_of)), loss_->least_rows);
  const std::vector<std::int64_t> cuts = even_offsets(
      height,
      std::min((height + limits_.at_once - 1) / limits_.at_once, height / loss_->least_rows));
  Pieces pieces(cuts.size() - 1);
  Piece padding;
  for (const Batch& batch : batches) {
    const double weight = batch.weights[0];
    for (std::size_t k = 0; k < pieces.size(); ++k) {
      for (std::int64_t j = cuts[k]; j < cuts[k + 1]; ++j) {
        pieces[k].rows.push_back(batch.rows[j < size_of(batch) ? j : 0]);
        pieces[k].weights.insert(pieces[k].weights.end(), loss_->by_row() ? 1 : 0,
                                 j < size_of(batch) ? weight : 0);
      }
      pieces[k].weights.insert(pieces[k].weights.end(), loss_->by_row() ? 0 : 1,
                               weight * static_cast<double>(cuts[k + 1] - cuts[k]));
    }
    padding.rows.insert(padding.rows.end(), 2, batch.rows[0]);
    padding.weights.push_back(weight * static_cast<double>(size_of(batch) - height));
  }
  if (!loss_->by_row() && std::ranges::min(padding.weights) < 0) {
    pieces.push_back(padding);
  }
  return pieces;
}

const SteppedEvaluator::Pieces& SteppedEvaluator::all_pieces() {
  if (all_->empty()) {
    const Shards& shards = *cohort_->shards;
    std::vector<Batch> whole;
    for (const std::int64_t local : cohort_->workers) {
      std::vector<std::int64_t> rows(shards.rows_of(local));
      std::iota(rows.begin(), rows.end(), shards.offsets[local]);
      whole.push_back({rows, {shards.mean_factor(local)}});
    }
    *all_ = pieces_of(whole);
  }
  return *all_;
}

RowBlock SteppedEvaluator::block_of(const Piece& piece) const {
  const RowBlock rows = cohort_->stored->select(piece.rows);
  const auto by_worker = [&](const at::Tensor& all) {
    return all.unflatten(0, {cohort_->size(), -1});
  };
  const at::Tensor weights = upload(piece.weights, points_.options().dtype(at::kDouble));
  return {by_worker(rows.x.unflatten(1, cohort_->shards->shape)), by_worker(rows.targets),
          by_worker(rows.weights.defined() ? weights * rows.weights : weights)};
}

Evaluation SteppedEvaluator::sum(const Pieces& pieces, const at::Tensor& points,
                                 bool gradients) const {
  Evaluation total{{}, gradients ? points.new_empty(points.sizes()) : at::Tensor()};
  for (const Piece& piece : pieces) {
    const bool first = !total.values.defined();
    const at::Tensor values =
        gradients ? loss_->add_gradients(block_of(piece), points, total.gradients, 1, first ? 0 : 1)
                  : loss_->values(block_of(piece), points);
    total.values = first ? values : total.values + values;
  }
  return total;
}

Evaluation SteppedEvaluator::evaluate(bool gradients) {
  return sum(all_pieces(), points_, gradients);
}

at::Tensor SteppedEvaluator::batch_gradients(std::span<const Batch> batches) {
  return sum(pieces_of(batches), points_, true).gradients;
}

bool SteppedEvaluator::descend(std::span<const Batch> batches, double rate, double shrink) {
  const Pieces pieces = pieces_of(batches);
  if (pieces.size() == 1) {
    loss_->add_gradients(block_of(pieces[0]), points_, points_, -rate, shrink);
  }
  return pieces.size() == 1;
}

void SteppedEvaluator::add_products(const at::Tensor& v, const at::Tensor& out,
                                    const batch::Each<bool>& /*running*/) {
  std::int64_t rows = 0;
  for (std::size_t k = 0; k < all_pieces().size(); ++k) {
    const Piece& piece = all_pieces()[k];
    const auto times =
        k < hessians_.size() ? hessians_[k] : loss_->hessians(block_of(piece), points_);
    if (k == hessians_.size() && rows <= limits_.kept) {
      hessians_.push_back(times);
    }
    rows += std::ssize(piece.rows) / cohort_->size();
    out.add_(times(v));
  }
}

void SteppedEvaluator::add_gradient_changes(const batch::Each<std::int64_t>& row,
                                            const at::Tensor& step, const at::Tensor& out) {
  if (row.empty()) {
    gradients_ = gradients_.defined() ? gradients_ : evaluate(true).gradients;
    out.add_(sum(all_pieces(), points_ + step, true).gradients - gradients_);
    return;
  }
  const Shards& shards = *cohort_->shards;
  std::vector<Batch> singles;
  for (const std::int64_t local : cohort_->workers) {
    const std::int64_t place = shards.offsets[local] + row[singles.size()];
    const std::int64_t copies = loss_->least_rows;
    singles.push_back({std::vector(copies, place),
                       {static_cast<double>(shards.rows_of(local)) * shards.mean_factor(local) /
                        static_cast<double>(copies)}});
  }
  const Pieces pieces = pieces_of(singles);
  out.add_(sum(pieces, points_ + step, true).gradients - sum(pieces, points_, true).gradients);
}

}  // namespace dingo
