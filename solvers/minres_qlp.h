#pragma once

#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// Overwrites `x` with the minimum-norm minimiser of |A x - b| for any symmetric `A`,
/// applying `A` once per iteration.
SolverReport minres_qlp(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
                        const SolverOptions& options, Workspace& workspace);

}  // namespace dingo
