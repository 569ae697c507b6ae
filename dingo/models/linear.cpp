#include "dingo/models/linear.h"

#include <ATen/ATen.h>

namespace dingo {

void LinearOptions::describe(OptionVisitor& visitor) {
  visitor.flag("intercept", intercept, "add a bias to each logit");
}

LinearModel::LinearModel(const DataShape& shape, std::int64_t outputs, const LinearOptions& options)
    : weight_(register_parameter("weight", at::zeros({outputs, shape.features()}))) {
  if (options.intercept) {
    bias_ = register_parameter("bias", at::zeros({outputs}));
  }
}

LinearModel::LinearModel(const DataShape& shape, const LinearForm& form)
    : LinearModel(shape, form.outputs, {form.intercept}) {
  form_ = form;
}

at::Tensor LinearModel::forward(const at::Tensor& x) {
  if (x.is_sparse_csr()) {
    return at::linear(x, weight_, bias_);
  }
  // As W X^T, every product that autograd derives has the form V X^T or R X. MKL runs the other
  // layouts of these thin products 2 to 25 times more slowly.
  const at::Tensor logits = weight_.mm(x.reshape({x.size(0), weight_.size(1)}).t());
  return (bias_.defined() ? logits + bias_.unsqueeze(1) : logits).t();
}

}  // namespace dingo
