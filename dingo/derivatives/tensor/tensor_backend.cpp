#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/chunks/chunked_backend.h"
#include "dingo/derivatives/gram.h"
#include "dingo/derivatives/tensor/linear_loss.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/derivatives/tensor/row_spaces.h"
#include "dingo/derivatives/tensor/tensor_evaluator.h"
#include "dingo/derivatives/tuned/gram_factors.h"

namespace dingo::tensor {
namespace {

/// Sums over all the rows go in chunks, as for any model, and local work in groups of workers. Each
/// has half of the memory budget.
class TensorBackend final : public ChunkedBackend {
 public:
  TensorBackend(const std::shared_ptr<const RowLoss>& loss, const Shards& shards,
                at::ScalarType dtype, std::int64_t memory_budget)
      : ChunkedBackend(linear_loss(loss, {shards.features, memory_budget / 4}), shards, dtype,
                       memory_budget / 2),
        loss_(loss),
        stored_(shards, dtype, true),
        dtype_(dtype),
        memory_budget_(memory_budget) {}

  void work_alone(const GroupWork& work) override {
    for (const Cohort& cohort : cohorts_of(shards(), stored_, work.workers)) {
      const std::int64_t bytes =
          work.bytes_each + cohort.height * (stored_.copied_bytes() + 64 * loss_->curvature_size());
      const std::int64_t fit = std::min(work.memory_budget / 2 / bytes, work.most_at_once);
      for (const Cohort& some : cohort.in_groups(1, fit)) {
        TensorEvaluator evaluator(*loss_, some, w_);
        work.body(some.workers, evaluator);
      }
    }
  }

  void move_to(const at::Tensor& w) override { ChunkedBackend::move_to(w_ = w); }

  at::Tensor hessian_matrix(const at::Tensor& like_w) override {
    const at::Tensor sum = like_w.new_zeros({like_w.numel(), like_w.numel()}, at::kDouble);
    for (const RowChunk& chunk : chunks()) {
      const RowBlock block = stored_.range(chunk.begin, chunk.rows());
      const Curvature curvature =
          loss_->terms(logits(loss_->shape, block.x, point()), block.targets, Order::curvature)
              .curvature;
      if (curvature.kind == Curvature::Kind::graph) {
        return Backend::hessian_matrix(like_w);
      }
      sum.add_(gram_hessian(loss_->shape, stored_, chunk.begin, curvature));
    }
    count_products(like_w.numel() * shards().workers());
    return sum.div_(shards().total_rows);
  }

 private:
  std::unique_ptr<ChunkedBackend> on_rows(const Shards& rows) override {
    return std::make_unique<TensorBackend>(loss_, rows, dtype_, memory_budget_);
  }

  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) override {
    if (at::Tensor results = solve_on_sample(job, plan); results.defined()) {
      return results;
    }
    const std::int64_t budget = plan.in_step ? plan.memory_budget / 2 : 0;
    GroupTotals totals{
        at::zeros({job.results, job.given.size(1)}, job.given.options().dtype(at::kDouble)), 0, {}};
    const bool in_rows = job.small_basis && !job.diagonal.defined() && plan.in_step &&
                         !shards().features.is_sparse_csr();
    std::vector<std::int64_t> small;
    for (std::int64_t local = 0; local < solvers(plan); ++local) {
      const bool pays = tuned::row_space_pays(shards().rows_of(local), shards().features.size(1));
      (in_rows && pays ? small : totals.left).push_back(local);
    }
    if (!small.empty()) {
      for (const RowSpaces& spaces : row_spaces(std::move(small), budget)) {
        spaces.solve(job, point(), budget, totals);
      }
    }
    for (const Cohort& cohort : cohorts_of(shards(), stored_, totals.left)) {
      const std::int64_t bytes =
          cohort.feature_bytes() +
          TensorEvaluator::worker_bytes(*loss_, job, cohort.height, point().numel(), dtype_);
      for (const Cohort& some : cohort.in_groups(bytes, budget)) {
        const at::Tensor results =
            TensorEvaluator(*loss_, some, point())
                .solve(job, job.given.expand({some.size(), -1, -1}), totals.products);
        totals.results.add_(
            (plan.first_only ? results : results * some.shares().unsqueeze(1)).sum(1));
      }
    }
    count_products(totals.products);
    return totals.results;
  }

  const std::vector<RowSpaces>& row_spaces(std::vector<std::int64_t> small, std::int64_t budget) {
    if (row_spaces_.empty()) {
      for (const Cohort& cohort : cohorts_of(shards(), stored_, std::move(small))) {
        row_spaces_.emplace_back(*loss_, cohort, dtype_, budget);
      }
    }
    return row_spaces_;
  }

  std::shared_ptr<const RowLoss> loss_;
  StoredRows stored_;
  at::ScalarType dtype_;
  std::int64_t memory_budget_;
  at::Tensor w_;  ///< Undefined until there is a common point, which a crew does not need.
  std::vector<RowSpaces> row_spaces_;
};

}  // namespace
}  // namespace dingo::tensor

namespace dingo {

std::unique_ptr<Backend> tensor_backend(const std::shared_ptr<const RowLoss>& loss,
                                        const Shards& shards, at::ScalarType dtype,
                                        std::int64_t memory_budget) {
  return std::make_unique<tensor::TensorBackend>(loss, shards, dtype, memory_budget);
}

}  // namespace dingo
