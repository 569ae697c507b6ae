#pragma once

#include <ATen/core/Tensor.h>

#include <optional>

#include "dingo/problem/box.h"
#include "dingo/solvers/quadratic.h"

namespace dingo {

struct BoxStep {
  at::Tensor point;  ///< w + p, exactly on the walls that it has reached.
  at::Tensor p;
  double fall = 0;
  at::Tensor free = {};  ///< The weights that are on no wall; undefined if there are no walls.
};

/// Minimises g.p + p.Bp / 2 plus the l1 term at w + p, within the bounds. If `movable` is defined,
/// only the weights where it is 1 may change. Empty if B is not positive definite.
std::optional<BoxStep> box_step(Quadratic& b, const Box& box, const at::Tensor& w,
                                const at::Tensor& g, const at::Tensor& movable = {});

}  // namespace dingo
