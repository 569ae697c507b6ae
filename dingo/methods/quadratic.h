#pragma once

#include <ATen/core/Tensor.h>

#include <memory>
#include <optional>

#include "dingo/problem/box.h"

// Quadratic models of the objective on the driver, in float64, and their minima within a box.

namespace dingo {

/// A symmetric matrix B.
class Quadratic {
 public:
  virtual ~Quadratic() = default;
  virtual at::Tensor times(const at::Tensor& v) = 0;
  /// Solves B x = b in the weights where `free` is 1, or in all if it is undefined; the others are
  /// 0. Undefined if B is not positive definite there.
  virtual at::Tensor solve(const at::Tensor& b, const at::Tensor& free) = 0;
};

/// B = H + diag(shift).
std::unique_ptr<Quadratic> matrix_quadratic(const at::Tensor& h, const at::Tensor& shift);
/// B = F'F + diag(shift), for a positive shift. A square F is never multiplied out, which keeps
/// twice the digits. A wide one is solved for in the space of its rows.
std::unique_ptr<Quadratic> factor_quadratic(const at::Tensor& f, const at::Tensor& shift);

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
