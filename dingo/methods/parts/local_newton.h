#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/cluster/crew.h"

namespace dingo {

/// For each worker, the minimiser of f_i(x) + (penalty/2) |x - centre|^2, by Newton steps from `x`
/// with backtracking. A worker stops when its gradient has fallen to `solver.tolerance` of its
/// first, when rounding allows no more, or after 50 steps. CG solves to the tolerance's square
/// root.
at::Tensor proximal_points(Crew& crew, at::Tensor x, const at::Tensor& centre, double penalty,
                           const SolverOptions& solver);

}  // namespace dingo
