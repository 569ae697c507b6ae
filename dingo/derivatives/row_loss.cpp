#include "dingo/derivatives/row_loss.h"

#include <ATen/ATen.h>

#include "dingo/derivatives/autograd/model_call.h"

namespace dingo {

at::Tensor Curvature::times(const at::Tensor& u) const {
  switch (kind) {
    case Kind::diagonal:
      return planes * u;
    case Kind::softmax:
      return planes * (u - (planes * u).sum(-2, true));
    case Kind::blocks:
      return (planes * u.unsqueeze(-3)).sum(-2);
    case Kind::graph:
      break;
  }
  return graph(u).to(u.scalar_type());
}

std::function<at::Tensor(const at::Tensor&)> Curvature::weighted(const at::Tensor& weights) const {
  if (kind == Kind::diagonal) {
    return [outer = planes * weights](const at::Tensor& u) { return outer * u; };
  }
  if (kind == Kind::softmax) {
    return [inner = planes, outer = planes * weights](const at::Tensor& u) {
      return (u - (inner * u).sum(-2, true)).mul_(outer);
    };
  }
  return [*this, weights](const at::Tensor& u) { return times(u).mul_(weights); };
}

Curvature Curvature::to(at::ScalarType dtype) const {
  return {kind, planes.defined() ? planes.to(dtype) : planes, graph};
}

at::Tensor LogitTerms::sum(std::int64_t rows, const at::Tensor& weights) const {
  if (losses.dim() == 0) {
    return sum_over_rows(losses, rows, weights);
  }
  return (weights.defined() ? losses * weights : losses).sum({-2, -1});
}

}  // namespace dingo
