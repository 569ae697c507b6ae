#include "dingo/models/losses.h"

#include <ATen/ATen.h>

namespace dingo {

at::Tensor stable_softplus(const at::Tensor& z) {
  // softplus(z) = z + softplus(-z). The side is chosen by a constant mask because autograd takes
  // the slope of abs and relu at 0 to be 0, and w = 0 makes every logit exactly 0.
  const at::Tensor positive = z.detach().gt(0).to(z.scalar_type());
  return z * positive + at::softplus(z * (1 - 2 * positive));
}

at::Tensor row_cross_entropy(const at::Tensor& logits, const at::Tensor& classes) {
  // With the rows innermost the kernels vectorise however few the classes are.
  return -at::log_softmax(logits.t(), 0).gather(0, classes.unsqueeze(0)).squeeze(0);
}

at::Tensor row_binary_cross_entropy(const at::Tensor& logits, const at::Tensor& classes) {
  // Equal to softplus(z) - y z, without its cancellation.
  return stable_softplus(logits.flatten() * (1 - 2 * classes.to(logits.scalar_type())));
}

void require_classes(const DataShape& shape, const std::string& model) {
  if (shape.outputs() > 1) {
    throw InputError(
        text("model '", model, "' needs one class for each row, but a row's labels have the shape ",
             at::IntArrayRef(shape.label_shape), "; if they are one-hot, save labels.argmax(1)"));
  }
  if (shape.classes < 2) {
    throw InputError(text("model '", model, "' needs at least two classes, but the training data",
                          shape.classes == 0 ? " has no labels" : " has only one"));
  }
}

at::Tensor predicted_classes(const at::Tensor& output) {
  if (!output.defined() || output.dim() < 1 || output.dim() > 2) {
    return {};
  }
  if (output.dim() == 1 || output.size(1) == 1) {
    return output.flatten().gt(0).to(at::kLong);
  }
  return output.argmax(1);
}

}  // namespace dingo
