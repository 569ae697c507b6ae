#pragma once

#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo {

struct CgReport : SolverReport {
  double energy = 0;  ///< x.Ax, which costs no further product.
};

/// Overwrites `x` with the solution of A x = b for symmetric positive definite `A`, applying `A`
/// once per iteration. `preconditioner` approximates the inverse of `A` and may be an inexact
/// solve.
CgReport cg(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
            const SolverOptions& options, Workspace& workspace,
            LinearOperator* preconditioner = nullptr);

}  // namespace dingo
