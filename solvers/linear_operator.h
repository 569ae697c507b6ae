#pragma once

#include <ATen/core/Tensor.h>

namespace dingo {

/// A square matrix known only through its products with vectors.
class LinearOperator {
 public:
  virtual ~LinearOperator() = default;

  /// Overwrites `y` with `A x`. Both are contiguous vectors of one size, type and device.
  virtual void apply(const at::Tensor& x, const at::Tensor& y) = 0;
  /// Overwrites `y` with `A^T x`. Only LSMR asks for it; the default is for a symmetric `A`.
  virtual void apply_transpose(const at::Tensor& x, const at::Tensor& y) { apply(x, y); }
};

}  // namespace dingo
