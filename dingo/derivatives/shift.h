#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/solvers/vector_ops.h"

namespace dingo {

/// What is added to a worker's Hessian: `uniform` times the identity, and perhaps a diagonal.
struct Shift {
  double uniform = 0;
  at::Tensor diagonal;

  /// Adds it to each of the matrices.
  at::Tensor added_to(at::Tensor matrices) const {
    const at::Tensor entries = matrices.diagonal(0, -2, -1).add_(uniform);
    if (diagonal.defined()) {
      entries.add_(diagonal);
    }
    return matrices;
  }
  /// out = shift v
  void times(const at::Tensor& v, const at::Tensor& out) const {
    axpby(uniform, v, 0, out);
    if (diagonal.defined()) {
      out.addcmul_(v, diagonal);
    }
  }
};

}  // namespace dingo
