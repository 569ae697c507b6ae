#include <ATen/ATen.h>

#include "dingo/models/linear.h"
#include "dingo/models/losses.h"

namespace dingo {
namespace {

LinearForm softmax_form(const DataShape& shape, const Softmax::Options& options) {
  require_classes(shape, "softmax");
  if (options.all_classes) {
    return {LinearForm::Loss::softmax, shape.classes, options.intercept};
  }
  return {LinearForm::Loss::pinned, shape.classes - 1, options.intercept};
}

}  // namespace

void Softmax::Options::describe(OptionVisitor& visitor) {
  visitor.flag("intercept", intercept, "add a bias to each logit");
  visitor.flag(
      "all_classes", all_classes,
      "fit a logit for every class, as scikit-learn does, instead of fixing the last at 0");
}

Softmax::Softmax(const DataShape& shape, const Options& options)
    : LinearModel(shape, softmax_form(shape, options)), pinned_(!options.all_classes) {}

at::Tensor Softmax::forward(const at::Tensor& x) {
  const at::Tensor logits = LinearModel::forward(x);
  return pinned_ ? at::constant_pad_nd(logits.t(), {0, 0, 0, 1}).t() : logits;
}

at::Tensor Softmax::loss(const at::Tensor& output, const at::Tensor& targets) {
  return row_cross_entropy(output, targets);
}

DINGO_REGISTER_MODEL(Softmax, "softmax", "multinomial logistic regression");

}  // namespace dingo
