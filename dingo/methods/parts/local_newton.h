#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/cluster/crew.h"

namespace dingo {

/// Each worker's inner product, as a column in float64.
at::Tensor row_dots(const at::Tensor& a, const at::Tensor& b);

/// For each worker, the minimiser of f_i(x) + (penalty/2) |x - centre|^2 + linear.x, by Newton
/// steps from `x` with backtracking. A worker stops when its gradient has fallen to
/// `solver.tolerance` of its first, when rounding allows no more, or after `most_steps`. CG solves
/// to the tolerance's square root. `penalty` is one number, or a column of them.
at::Tensor proximal_points(Crew& crew, at::Tensor x, const at::Tensor& centre,
                           const at::Tensor& penalty, const SolverOptions& solver,
                           const at::Tensor& linear = {}, int most_steps = 50);

}  // namespace dingo
