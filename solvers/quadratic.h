#pragma once

#include <ATen/core/Tensor.h>

#include <memory>

// Quadratic models of the objective on the driver, in float64.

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

/// s, such that s_i H_ij s_j has a diagonal of 1 and -1. Where the diagonal is 0, s is the least of
/// the others.
at::Tensor unit_scaling(const at::Tensor& hessian);

}  // namespace dingo
