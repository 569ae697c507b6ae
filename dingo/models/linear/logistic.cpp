#include <ATen/ATen.h>

#include "dingo/models/linear.h"
#include "dingo/models/losses.h"

namespace dingo {

Logistic::Logistic(const DataShape& shape, const Options& options)
    : LinearModel(shape, {LinearForm::Loss::logistic, 1, options.intercept}) {
  require_classes(shape, "logistic");
  if (shape.classes > 2) {
    throw InputError(text("model 'logistic' needs exactly two classes, but the training data has ",
                          shape.classes, "; use 'softmax'"));
  }
}

at::Tensor Logistic::loss(const at::Tensor& output, const at::Tensor& targets) {
  return row_binary_cross_entropy(output, targets);
}

DINGO_REGISTER_MODEL(Logistic, "logistic", "logistic regression for two classes");

}  // namespace dingo
