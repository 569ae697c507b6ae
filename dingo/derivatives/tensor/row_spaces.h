#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/tensor/cohort.h"
#include "dingo/derivatives/worker_group.h"

// Solves in the span of each worker's rows, as tuned/gram_factors.h explains, for a cohort at once.

namespace dingo::tensor {

/// What a job's groups add up to.
struct GroupTotals {
  at::Tensor results;  ///< results x d, in float64.
  std::int64_t products = 0;
  std::vector<std::int64_t> left;  ///< Workers that must still solve, in the full space.
};

class RowSpaces {
 public:
  /// Factors the workers' Gram matrices, a group at a time.
  RowSpaces(const RowLoss& loss, const Cohort& cohort, at::ScalarType dtype,
            std::int64_t memory_budget);

  void solve(const GroupSolve& job, const at::Tensor& w, std::int64_t memory_budget,
             GroupTotals& totals) const;

 private:
  /// Some workers with all that belongs to each, which has them as its first dimension.
  struct Part {
    Cohort cohort;
    std::vector<at::Tensor> tensors;

    /// Leaves out the workers that are not `usable`, and adds them to `left`.
    void keep(const at::Tensor& usable, std::vector<std::int64_t>& left);
  };

  void solve_group(const GroupSolve& job, const at::Tensor& w, std::int64_t begin, std::int64_t end,
                   GroupTotals& totals) const;

  const RowLoss* loss_;
  LinearShape shape_;
  Cohort cohort_;
  at::Tensor lower_;
  at::Tensor inverse_;
  std::vector<std::int64_t> dependent_;  ///< Workers whose rows are too nearly dependent.
};

}  // namespace dingo::tensor
