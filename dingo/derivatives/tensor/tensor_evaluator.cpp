#include "dingo/derivatives/tensor/tensor_evaluator.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "dingo/derivatives/tensor/logits.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {

TensorEvaluator::TensorEvaluator(const RowLoss& loss, Cohort cohort, at::Tensor w)
    : loss_(&loss),
      shape_(loss.shape),
      padded_(std::make_shared<Padded>(Padded{std::move(cohort)})),
      w_(std::move(w)) {}

TensorEvaluator::TensorEvaluator(const RowLoss& loss, Cohort cohort, at::Tensor x, at::Tensor z)
    : loss_(&loss),
      shape_{loss.shape.outputs, /*intercept=*/false},
      padded_(std::make_shared<Padded>(Padded{std::move(cohort), Design(std::move(x))})),
      z_(std::move(z)) {}

std::int64_t TensorEvaluator::worker_bytes(const RowLoss& loss, const GroupSolve& job,
                                           std::int64_t height, std::int64_t length,
                                           at::ScalarType dtype) {
  constexpr std::int64_t temporaries = 8;
  const std::int64_t vectors = job.given.size(0) + job.results + job.vectors + temporaries;
  return vectors * length * static_cast<std::int64_t>(at::elementSize(dtype)) +
         ((temporaries - 2) * loss.shape.outputs + 2 * loss.curvature_size()) * height * 8;
}

at::Tensor TensorEvaluator::solve(const GroupSolve& job, const at::Tensor& given,
                                  std::int64_t& products) {
  return padded_->cohort.solve(job, *this, given, products);
}

std::unique_ptr<Evaluator> TensorEvaluator::at(const at::Tensor& points) {
  auto there = std::make_unique<TensorEvaluator>(*loss_, Cohort(), points);
  there->padded_ = padded_;
  return there;
}

const TensorEvaluator::Padded& TensorEvaluator::rows() {
  Padded& rows = *padded_;
  if (!rows.targets.defined()) {
    rows.x = rows.x.matrix().defined() ? rows.x : Design(rows.cohort.features());
    rows.targets = rows.cohort.targets();
    rows.weights = rows.cohort.row_weights();
  }
  return rows;
}

const at::Tensor& TensorEvaluator::logits() {
  if (!z_.defined()) {
    z_ = group_logits(shape_, rows().x.matrix(), points()).to(at::kDouble);
  }
  return z_;
}

// A loss that gives only a mean must see each worker's rows apart, and without the padding.
at::Tensor TensorEvaluator::mean_losses(const LogitTerms& terms) {
  const Cohort& cohort = padded_->cohort;
  if (terms.losses.dim() > 0) {
    return terms.sum(cohort.height, rows().weights);
  }
  std::vector<at::Tensor> means;
  for (std::int64_t i = 0; i < cohort.size(); ++i) {
    const std::int64_t count = cohort.shards->rows_of(cohort.workers[i]);
    const at::Tensor targets = rows().targets.narrow(0, i * cohort.height, count);
    means.push_back(
        loss_->terms(logits()[i].narrow(1, 0, count), targets, Order::value).losses.view({1}));
  }
  return at::cat(means);
}

Evaluation TensorEvaluator::evaluate(bool gradients) {
  const LogitTerms terms =
      loss_->terms(logits(), rows().targets, gradients ? Order::slope : Order::value);
  return {mean_losses(terms),
          gradients ? group_pulled_back(shape_, rows().x,
                                        (terms.slope * rows().weights).to(w_.scalar_type()))
                    : at::Tensor()};
}

at::Tensor TensorEvaluator::batch_gradients(std::span<const Batch> batches) {
  std::int64_t height = 0;
  for (const Batch& batch : batches) {
    height = std::max(height, std::ssize(batch.rows));
  }
  Batch all;
  for (const Batch& batch : batches) {
    const std::size_t end = all.rows.size() + height;
    all.rows.insert(all.rows.end(), batch.rows.begin(), batch.rows.end());
    all.rows.resize(end, batch.rows[0]);
    all.weights.insert(all.weights.end(), batch.weights.begin(), batch.weights.end());
    all.weights.resize(end, 0);
  }
  const RowBlock block = padded_->cohort.stored->select(all.rows, height);
  const auto by_worker = [&](const at::Tensor& t) {
    return t.view({std::ssize(batches), height, -1});
  };
  const at::Tensor x = block.x.is_sparse_csr() ? block.x : by_worker(block.x);
  const at::Tensor drawn = upload(all.weights, w_.options().dtype(at::kDouble));
  const at::Tensor weights =
      by_worker(block.weights.defined() ? drawn * block.weights : drawn).mT();
  const LogitTerms terms =
      loss_->terms(group_logits(shape_, x, points()), block.targets, Order::slope);
  return group_pulled_back(shape_, Design(x), (terms.slope * weights).to(w_.scalar_type()));
}

void TensorEvaluator::add_pulled_back(const Design& x, const at::Tensor& slopes,
                                      const at::Tensor& out) const {
  const at::Tensor& rows = x.matrix();
  const at::Tensor factors = slopes.to(rows.scalar_type());
  if (rows.is_cpu() || rows.is_sparse_csr()) {
    const at::Tensor sum = group_pulled_back(shape_, x, factors);
    out.narrow(1, 0, sum.size(1)).add_(sum);
    return;
  }
  const std::int64_t size = shape_.outputs * rows.size(2);
  out.narrow(1, 0, size).unflatten(1, {shape_.outputs, -1}).baddbmm_(factors, rows);
  if (shape_.intercept) {
    out.narrow(1, size, shape_.outputs).add_(factors.sum(2));
  }
}

// X^T D X v / s
void TensorEvaluator::add_products(const at::Tensor& v, const at::Tensor& out,
                                   const batch::Each<bool>& /*running*/) {
  const Design& design = rows().x;
  const at::Tensor& x = design.matrix();
  if (!curvature_) {
    curvature_ = loss_->terms(logits(), rows().targets, Order::curvature)
                     .curvature.to(x.scalar_type())
                     .weighted(rows().weights.to(x.scalar_type()));
  }
  add_pulled_back(design, curvature_(group_logits(shape_, x, v)), out);
}

// X^T (slope(X w + X step) - slope(X w)) / s
void TensorEvaluator::add_gradient_changes(const batch::Each<std::int64_t>& row,
                                           const at::Tensor& step, const at::Tensor& out) {
  const Padded& all = rows();
  if (!slope_.defined()) {
    slope_ = loss_->terms(logits(), all.targets, Order::slope).slope;
  }
  const auto add = [&](const Design& x, const at::Tensor& z, const at::Tensor& targets,
                       const at::Tensor& slope, const at::Tensor& weights) {
    const LogitTerms moved =
        loss_->terms(z + group_logits(shape_, x.matrix(), step), targets, Order::slope);
    add_pulled_back(x, (moved.slope - slope) * weights, out);
  };
  if (row.empty()) {
    return add(all.x, z_, all.targets, slope_, all.weights);
  }
  const Cohort& cohort = all.cohort;
  const std::span chosen(row.data(), row.size());
  const at::Tensor j = upload(chosen, all.targets.device()).view({cohort.size(), 1, 1});
  const auto column = [&](const at::Tensor& by_row) {
    return by_row.gather(2, j.expand({-1, by_row.size(1), -1}));
  };
  const at::Tensor places = at::arange(cohort.size(), j.options()) * cohort.height + j.flatten();
  add(design_of(chosen, j), column(z_), all.targets.index_select(0, places), column(slope_),
      column(all.weights) * cohort.row_counts());
}

Design TensorEvaluator::design_of(std::span<const std::int64_t> row, const at::Tensor& index) {
  const at::Tensor& x = rows().x.matrix();
  if (!x.is_sparse_csr()) {
    return Design(x.gather(1, index.expand({-1, -1, x.size(2)})));
  }
  const Cohort& cohort = padded_->cohort;
  std::vector<std::int64_t> local(row.begin(), row.end());
  for (std::int64_t i = 0; i < cohort.size(); ++i) {
    local[i] += cohort.shards->offsets[cohort.workers[i]];
  }
  return Design(cohort.stored->select(local, 1).x);
}

}  // namespace dingo::tensor
