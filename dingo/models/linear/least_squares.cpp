#include <ATen/ATen.h>

#include "dingo/models/linear.h"
#include "dingo/models/linear/regression.h"

namespace dingo {

LeastSquares::LeastSquares(const DataShape& shape, const Options& options)
    : LinearModel(shape, {LinearForm::Loss::squared, shape.outputs(), options.intercept}) {}

at::Tensor LeastSquares::loss(const at::Tensor& output, const at::Tensor& targets) {
  return by_row((output.reshape_as(targets) - targets).square()) / 2;
}

DINGO_REGISTER_MODEL(LeastSquares, "least-squares", "(x.w - y)^2 / 2");

}  // namespace dingo
