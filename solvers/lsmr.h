#pragma once

#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// Overwrites `x` with the minimiser of |A x - b|^2 + damping^2 |x|^2, the shortest if there
/// are several. Applies `A` and its transpose once per iteration, and the transpose once before.
SolverReport lsmr(LinearOperator& a, const at::Tensor& b, double damping, const at::Tensor& x,
                  const SolverOptions& options, Workspace& workspace);

}  // namespace dingo
