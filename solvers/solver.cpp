#include "dingo/solvers/solver.h"

#include <ATen/ops/empty.h>

namespace dingo {

const char* to_string(SolverStop stop) {
  switch (stop) {
    case SolverStop::converged:
      return "converged";
    case SolverStop::least_squares:
      return "least_squares";
    case SolverStop::iteration_limit:
      return "iteration_limit";
    case SolverStop::non_positive_curvature:
      return "non_positive_curvature";
    case SolverStop::not_finite:
      return "not_finite";
  }
  return "unknown";
}

void SolverTally::add(const SolverReport& report) {
  solves += report.iterations > 0 || report.stop != SolverStop::converged ? 1 : 0;
  steps += report.iterations;
  capped += report.stop == SolverStop::iteration_limit ? 1 : 0;
  not_finite += report.stop == SolverStop::not_finite ? 1 : 0;
}

void SolverTally::add(const SolverTally& other) {
  solves += other.solves;
  steps += other.steps;
  capped += other.capped;
  not_finite += other.not_finite;
}

const at::Tensor& Workspace::vector(std::size_t index, const at::Tensor& like) {
  // A slot for each precision, so that solves that alternate between them do not reallocate.
  const std::size_t slot = 2 * index + (like.scalar_type() == at::kDouble ? 1 : 0);
  if (slot >= vectors_.size()) {
    vectors_.resize(slot + 1);
  }
  at::Tensor& kept = vectors_[slot];
  if (!kept.defined() || kept.dtype() != like.dtype() || kept.device() != like.device() ||
      kept.storage().nbytes() < like.nbytes()) {
    kept = at::empty(like.sizes(), like.options());
  } else if (kept.sizes() != like.sizes()) {
    // What resize_ does when the storage is large enough, without the dispatcher.
    kept.unsafeGetTensorImpl()->set_sizes_contiguous(like.sizes());
  }
  return kept;
}

}  // namespace dingo
