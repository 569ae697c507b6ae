#include "dingo/models/linear.h"

#include <ATen/ATen.h>

#include "dingo/models/losses.h"

namespace dingo {
namespace {

constexpr const char* intercept_help = "add a bias to each logit";

LinearForm softmax_form(const DataShape& shape, const Softmax::Options& options) {
  require_classes(shape, "softmax");
  if (options.all_classes) {
    return {LinearForm::Loss::softmax, shape.classes, options.intercept};
  }
  return {LinearForm::Loss::pinned, shape.classes - 1, options.intercept};
}

/// Each row's, summed over its outputs.
at::Tensor squared_errors(const at::Tensor& output, const at::Tensor& targets) {
  const at::Tensor squares = (output.reshape_as(targets) - targets).square();
  return targets.dim() > 1 ? squares.flatten(1).sum(1) : squares;
}

}  // namespace

void LinearOptions::describe(OptionVisitor& visitor) {
  visitor.flag("intercept", intercept, intercept_help);
}

LinearModel::LinearModel(const DataShape& shape, const LinearForm& form)
    : form_(form),
      weight_(register_parameter("weight", at::zeros({form.outputs, shape.features()}))) {
  if (form.intercept) {
    bias_ = register_parameter("bias", at::zeros({form.outputs}));
  }
}

at::Tensor LinearModel::forward(const at::Tensor& x) {
  // As W X^T, every product that autograd derives has the form V X^T or R X. MKL runs the other
  // layouts of these thin products 2 to 25 times more slowly.
  const at::Tensor logits = weight_.mm(x.reshape({x.size(0), weight_.size(1)}).t());
  return (bias_.defined() ? logits + bias_.unsqueeze(1) : logits).t();
}

void Softmax::Options::describe(OptionVisitor& visitor) {
  visitor.flag("intercept", intercept, intercept_help);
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

LeastSquares::LeastSquares(const DataShape& shape, const Options& options)
    : LinearModel(shape, {LinearForm::Loss::squared, shape.outputs(), options.intercept}) {}

at::Tensor LeastSquares::loss(const at::Tensor& output, const at::Tensor& targets) {
  return squared_errors(output, targets) / 2;
}

SoftplusLeastSquares::SoftplusLeastSquares(const DataShape& shape, const Options& options)
    : LinearModel(shape, {LinearForm::Loss::softplus_fit, shape.outputs(), options.intercept}) {}

at::Tensor SoftplusLeastSquares::loss(const at::Tensor& output, const at::Tensor& targets) {
  return squared_errors(stable_softplus(output), targets);
}

DINGO_REGISTER_MODEL(Softmax, "softmax", "multinomial logistic regression");
DINGO_REGISTER_MODEL(Logistic, "logistic", "logistic regression for two classes");
DINGO_REGISTER_MODEL(LeastSquares, "least-squares", "(x.w - y)^2 / 2");
DINGO_REGISTER_MODEL(SoftplusLeastSquares, "softplus-least-squares",
                     "(softplus(x.w) - y)^2, which is not convex");

}  // namespace dingo
