#include "dingo/methods/parts/finite.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/solvers/vector_ops.h"

namespace dingo {

bool can_go_on(const Box& box, const at::Tensor& from, const at::Tensor& to, const at::Tensor& g) {
  if (std::isfinite(dingo::norm(g))) {
    return true;
  }
  const at::Tensor near = (to - from).abs() <= to.abs().clamp_min(1) * 1e-4;
  return std::isfinite(dingo::norm(box.face(to, g).gradient)) &&
         (near | g.isfinite()).all().item<bool>();
}

}  // namespace dingo
