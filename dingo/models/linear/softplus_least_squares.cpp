#include <ATen/ATen.h>

#include "dingo/models/linear.h"
#include "dingo/models/linear/regression.h"
#include "dingo/models/losses.h"

namespace dingo {

SoftplusLeastSquares::SoftplusLeastSquares(const DataShape& shape, const Options& options)
    : LinearModel(shape, {LinearForm::Loss::softplus_fit, shape.outputs(), options.intercept}) {}

at::Tensor SoftplusLeastSquares::loss(const at::Tensor& output, const at::Tensor& targets) {
  return by_row((stable_softplus(output).reshape_as(targets) - targets).square());
}

LossTraits SoftplusLeastSquares::loss_traits() const {
  return {.convex = false, .response = stable_softplus, .likelihood = false};
}

DINGO_REGISTER_MODEL(SoftplusLeastSquares, "softplus-least-squares",
                     "(softplus(x.w) - y)^2, which is not convex");

}  // namespace dingo
