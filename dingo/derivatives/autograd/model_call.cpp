#include "dingo/derivatives/autograd/model_call.h"

#include <ATen/ATen.h>

#include "dingo/models/model.h"

namespace dingo {

at::Tensor in_natural_shape(const at::Tensor& matrix, const std::vector<std::int64_t>& shape) {
  return shape.size() < 2 ? matrix : matrix.unflatten(1, shape);
}

at::Tensor sum_over_rows(const at::Tensor& loss, std::int64_t rows, const at::Tensor& weights) {
  if (loss.numel() == rows) {
    return weights.defined() ? (loss.flatten() * weights).sum() : loss.sum(at::kDouble);
  }
  if (weights.defined()) {
    throw InputError(
        text("the rows have weights, so the model's loss must give one number for each "
             "row, but for ",
             rows, " rows it has the shape ", loss.sizes()));
  }
  if (loss.numel() == 1) {
    return loss.sum(at::kDouble) * rows;
  }
  throw InputError(text("the model's loss has the shape ", loss.sizes(), " for ", rows,
                        " rows; it must give one number for each row, or their mean. An output of "
                        "shape [rows, 1] minus targets of shape [rows] is a common cause"));
}

at::Tensor summed_loss(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  return weighted_loss(model, x, targets, {});
}

at::Tensor weighted_loss(Model& model, const at::Tensor& x, const at::Tensor& targets,
                         const at::Tensor& weights) {
  return sum_over_rows(model.batch_loss(x, targets), x.size(0), weights);
}

at::Tensor count_correct_rows(const Model& model, const at::Tensor& output,
                              const at::Tensor& targets) {
  if (!output.defined()) {
    return {};
  }
  // A model that ends in squeeze() drops the batch dimension of a single row.
  const bool squeezed =
      targets.size(0) == 1 && output.dim() < 2 && (output.dim() == 0 || output.size(0) > 1);
  const at::Tensor right =
      model.classified_correctly((squeezed ? output.unsqueeze(0) : output).detach(), targets);
  return right.defined() ? right.sum() : right;
}

std::string brief_message(const std::exception& error) {
  const auto* torch_error = dynamic_cast<const c10::Error*>(&error);
  std::string message = torch_error ? torch_error->what_without_backtrace() : error.what();
  // TorchScript puts its own traceback first and the cause last.
  const std::string marker = "\nRuntimeError: ";
  if (const std::size_t cause = message.rfind(marker);
      cause != std::string::npos && message.find("TorchScript") < cause) {
    message.erase(0, cause + marker.size());
  }
  message.erase(message.find_last_not_of(" \n") + 1);
  return message;
}

void refuse_rows(const at::Tensor& x, const std::exception& error) {
  // The model's own exception stays nested within, for a caller that wants it back.
  if (dynamic_cast<const InputError*>(&error) != nullptr) {
    std::throw_with_nested(InputError(error.what()));
  }
  std::throw_with_nested(
      InputError(text("the model fails on a batch of shape ", x.sizes(), " and type ",
                      x.scalar_type() == at::kLong     ? "int64"
                      : x.scalar_type() == at::kDouble ? "float64"
                                                       : "float32",
                      ": ", brief_message(error))));
}

}  // namespace dingo
