#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/chunks/chunked_backend.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/summands.h"

namespace dingo {
namespace {

/// Some rows of one summand, or one batch.
struct TermPiece {
  std::size_t term = 0;
  RowBlock block;
};

/// The sum of the summands' losses on rows of the table, scaled so that its mean is the objective.
class TermsLoss final : public BlockLoss {
 public:
  TermsLoss(const Problem& problem, bool squares)
      : terms_(problem.terms), total_rows_(static_cast<double>(problem.train.total_rows)) {
    for (const Summand& summand : terms_->all) {
      const bool counts = summand.rows.rows() > 0 && (squares || summand.residuals == 0);
      losses_.push_back(
          counts ? autograd_block_loss(summand.model, summand.tried_rows(), summand.coupling)
                 : nullptr);
    }
    sums_.resize(losses_.size());
  }

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    return total(block, 1, w, gradient, [&](BlockLoss& loss, const RowBlock& part) {
      return loss.sum(part, w, gradient);
    });
  }

  Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                        std::span<const double> steps, bool gradients) override {
    return total(block, std::ssize(steps), w, gradients,
                 [&](BlockLoss& loss, const RowBlock& part) {
                   return loss.sums_along(part, w, p, steps, gradients);
                 });
  }

  std::unique_ptr<BlockHessian> hessian(const RowBlock& block, const at::Tensor& w) override {
    return std::make_unique<Hessian>(*this, pieces_of(block), w);
  }

  Footprint footprint() const override {
    Footprint all;
    for (std::size_t k = 0; k < losses_.size(); ++k) {
      if (losses_[k] && !terms_->all[k].streamed) {
        all.fixed += losses_[k]->footprint().fixed;
        all.per_row = std::max(all.per_row, losses_[k]->footprint().per_row);
      }
    }
    return all;
  }
  bool takes_all_rows() const override {
    return std::ranges::any_of(losses_,
                               [](const auto& loss) { return loss && loss->takes_all_rows(); });
  }

  /// Each term's part of the objective, summed over the evaluations since the last call.
  std::vector<at::Tensor> take_sums() {
    return std::exchange(sums_, std::vector<at::Tensor>(sums_.size()));
  }

 private:
  /// A batch's graph is built for each use, so that a stream's length costs no memory.
  class Hessian final : public BlockHessian {
   public:
    Hessian(TermsLoss& loss, std::vector<TermPiece> pieces, at::Tensor w)
        : loss_(&loss), pieces_(std::move(pieces)), kept_(pieces_.size()), w_(std::move(w)) {}

    at::Tensor times(const at::Tensor& v) override { return times_each(v.unsqueeze(0))[0]; }
    at::Tensor times_each(const at::Tensor& vectors) override {
      const at::Tensor sum = at::zeros_like(vectors, at::kDouble);
      for (std::size_t k = 0; k < pieces_.size(); ++k) {
        const auto& [term, block] = pieces_[k];
        if (!kept_[k]) {
          kept_[k] = loss_->losses_[term]->hessian(block, w_);
        }
        sum.add_(kept_[k]->times_each(vectors), loss_->scale_of(term));
        if (loss_->terms_->all[term].streamed) {
          kept_[k].reset();
        }
      }
      return sum.to(vectors.scalar_type());
    }

   private:
    TermsLoss* loss_;
    std::vector<TermPiece> pieces_;
    std::vector<std::unique_ptr<BlockHessian>> kept_;
    at::Tensor w_;
  };

  double scale_of(std::size_t term) const { return terms_->all[term].factor * total_rows_; }

  std::vector<TermPiece> pieces_of(const RowBlock& block) const {
    const at::Tensor pairs = block.x.cpu();
    const auto pair = pairs.accessor<std::int64_t, 2>();
    std::vector<std::vector<std::int64_t>> rows(losses_.size());
    for (std::int64_t k = 0; k < pairs.size(0); ++k) {
      if (pair[k][0] >= 0 && losses_[pair[k][0]]) {
        rows[pair[k][0]].push_back(pair[k][1]);
      }
    }
    std::vector<TermPiece> pieces;
    for (std::size_t term = 0; term < rows.size(); ++term) {
      const Summand& summand = terms_->all[term];
      std::ranges::sort(rows[term]);
      const std::size_t together = summand.streamed ? 1 : rows[term].size();
      for (std::size_t k = 0; k < rows[term].size(); k += together) {
        const StoredRows stored(summand.rows, at::kLong, false);
        pieces.push_back({term, stored.select(std::span(rows[term]).subspan(k, together))});
      }
    }
    return pieces;
  }

  template <typename Sums>
  Evaluation total(const RowBlock& block, std::int64_t points, const at::Tensor& w, bool gradients,
                   const Sums& sums) {
    const at::TensorOptions float64 = w.options().dtype(at::kDouble);
    const Evaluation all{at::zeros({points}, float64),
                         gradients ? at::zeros({points, w.numel()}, float64) : at::Tensor()};
    for (const auto& [term, rows] : pieces_of(block)) {
      const Evaluation part = sums(*losses_[term], rows);
      all.values.add_(part.values, scale_of(term));
      if (gradients) {
        all.gradients.add_(part.gradients, scale_of(term));
      }
      const at::Tensor value = part.values[0] * terms_->all[term].factor;
      sums_[term] = sums_[term].defined() ? sums_[term] + value : value;
    }
    return all;
  }

  std::shared_ptr<const Summands> terms_;
  double total_rows_;
  std::vector<std::unique_ptr<BlockLoss>> losses_;  ///< Null for a term that does not count here.
  std::vector<at::Tensor> sums_;
};

class TermsBackend final : public ChunkedBackend {
 public:
  TermsBackend(std::unique_ptr<TermsLoss> loss, TermsLoss& same, const Problem& problem,
               const Shards& table)
      : ChunkedBackend(std::move(loss), table, problem.options.dtype, problem.memory_budget()),
        loss_(&same) {}

  Evaluation evaluate(const at::Tensor& w) override {
    loss_->take_sums();
    Evaluation found = ChunkedBackend::evaluate(w);
    sums_ = loss_->take_sums();
    return found;
  }

  std::vector<double> term_values() const override {
    std::vector<double> values(sums_.size());
    std::ranges::transform(sums_, values.begin(), [](const at::Tensor& sum) {
      return sum.defined() ? sum.item<double>() : 0;
    });
    return values;
  }

 private:
  TermsLoss* loss_;
  std::vector<at::Tensor> sums_;
};

}  // namespace

std::unique_ptr<Backend> terms_backend(const Problem& problem, const Shards& table, bool squares) {
  auto loss = std::make_unique<TermsLoss>(problem, squares);
  TermsLoss& same = *loss;
  return std::make_unique<TermsBackend>(std::move(loss), same, problem, table);
}

}  // namespace dingo
