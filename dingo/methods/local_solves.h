#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/derivatives/local_problem.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// Where v.a < bound, adds to `v` the multiple of (H_i^2 + phi^2 I)^-1 a that makes them equal.
/// This is DINGO's Case 3 with a = Hg, and DINO's correction with a = g.
void enforce_descent(LocalProblem& local, const at::Tensor& v, const at::Tensor& a, double bound,
                     double phi, const SolverOptions& solver);

}  // namespace dingo
