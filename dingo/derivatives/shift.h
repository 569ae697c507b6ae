#pragma once

#include <ATen/core/Tensor.h>

namespace dingo {

/// What a job adds to a worker's Hessian: `uniform` times the identity, and perhaps a diagonal.
struct Shift {
  double uniform = 0;
  at::Tensor diagonal;

  /// sum += shift v
  const at::Tensor& added(const at::Tensor& sum, const at::Tensor& v) const {
    sum.add_(v, uniform);
    return diagonal.defined() ? sum.addcmul_(v, diagonal) : sum;
  }
};

}  // namespace dingo
