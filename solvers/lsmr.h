#pragma once

#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// Overwrites `x` with the minimiser of |A x - b|^2 + damping^2 |x|^2.
SolverReport lsmr(LinearOperator& a, const at::Tensor& b, double damping, const at::Tensor& x,
                  const SolverOptions& options, Workspace& workspace);

}  // namespace dingo
