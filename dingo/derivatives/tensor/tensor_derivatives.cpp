#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <optional>
#include <utility>

#include "dingo/derivatives/blockwise.h"
#include "dingo/derivatives/tensor/cohort_losses.h"
#include "dingo/derivatives/tensor/linear_group.h"
#include "dingo/derivatives/tensor/linear_loss.h"
#include "dingo/derivatives/tensor/row_spaces.h"
#include "dingo/derivatives/tuned/row_space.h"

namespace dingo::tensor {
namespace {

/// Sums over all the rows go in chunks, as for any model, and local work in groups of workers. Each
/// has half of the memory budget.
class TensorDerivatives final : public BlockwiseDerivatives {
 public:
  TensorDerivatives(const LinearForm& form, Shards shards, at::ScalarType dtype,
                    std::int64_t memory_budget)
      : BlockwiseDerivatives(linear_loss(form), std::move(shards), dtype, memory_budget / 2),
        form_(form),
        stored_(this->shards(), dtype, true) {}

  at::Tensor solve_in_groups(const GroupSolve& job, std::int64_t memory_budget) override {
    const std::int64_t budget = memory_budget / 2;
    GroupTotals totals{
        at::zeros({job.results, job.given.size(1)}, job.given.options().dtype(at::kDouble)), 0, {}};
    std::vector<std::int64_t> small;
    for (std::int64_t local = 0; local < shards().workers(); ++local) {
      const bool pays = tuned::row_space_pays(shards().rows_of(local), shards().features.size(1));
      (job.small_basis && pays && !shards().features.is_sparse_csr() ? small : totals.left)
          .push_back(local);
    }
    if (!small.empty()) {
      for (const RowSpaces& spaces : row_spaces(std::move(small), budget)) {
        spaces.solve(job, point(), budget, totals);
      }
    }
    for (const Cohort& cohort : cohorts_of(shards(), stored_, totals.left)) {
      solve_in_full(job, cohort, budget, totals);
    }
    count_products(totals.products);
    return totals.results;
  }

  void work_alone(const OwnWork& work) override {
    for (const Cohort& cohort : cohorts_of(shards(), stored_, work.workers)) {
      const std::int64_t bytes =
          work.bytes_each + cohort.height * (stored_.copied_bytes() + 64 * form_.outputs);
      const std::int64_t fit = std::min(work.memory_budget / 2 / bytes, work.most_at_once);
      const std::vector<std::int64_t> offsets = group_offsets(cohort.size(), 1, fit);
      for (std::size_t k = 0; k + 1 < offsets.size(); ++k) {
        const Cohort some = cohort.slice(offsets[k], offsets[k + 1]);
        CohortLosses losses(form_, some);
        work.body(some.workers, losses);
      }
    }
  }

 private:
  const std::vector<RowSpaces>& row_spaces(std::vector<std::int64_t> small, std::int64_t budget) {
    if (row_spaces_.empty()) {
      for (const Cohort& cohort : cohorts_of(shards(), stored_, std::move(small))) {
        row_spaces_.emplace_back(form_, cohort, point().scalar_type(), budget);
      }
    }
    return row_spaces_;
  }

  void solve_in_full(const GroupSolve& job, const Cohort& cohort, std::int64_t budget,
                     GroupTotals& totals) const {
    const at::Tensor& w = point();
    const std::int64_t bytes =
        cohort.feature_bytes() +
        LinearGroup::worker_bytes(form_, job, cohort.height, w.numel(), w.scalar_type());
    const std::vector<std::int64_t> offsets = group_offsets(cohort.size(), bytes, budget);
    for (std::size_t k = 0; k + 1 < offsets.size(); ++k) {
      const Cohort some = cohort.slice(offsets[k], offsets[k + 1]);
      const at::Tensor x = some.features();
      const at::Tensor z = group_logits(form_, x, w.expand({some.size(), -1})).to(at::kDouble);
      LinearGroup group(form_, some, x, z, job.given.expand({some.size(), -1, -1}), job);
      job.solve(group);
      totals.products += group.products();
      totals.results.add_((group.results() * some.shares().unsqueeze(1)).sum(1));
    }
  }

  LinearForm form_;
  StoredRows stored_;
  std::vector<RowSpaces> row_spaces_;
};

}  // namespace
}  // namespace dingo::tensor

namespace dingo {

std::unique_ptr<Derivatives> tensor_derivatives_within(const LinearForm& form, Shards shards,
                                                       at::ScalarType dtype,
                                                       std::int64_t memory_budget) {
  return std::make_unique<tensor::TensorDerivatives>(form, std::move(shards), dtype, memory_budget);
}

std::unique_ptr<Derivatives> tensor_derivatives(const LinearForm& form, Shards shards,
                                                at::ScalarType dtype) {
  return tensor_derivatives_within(form, std::move(shards), dtype, std::int64_t{8} << 30);
}

}  // namespace dingo
