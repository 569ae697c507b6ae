#include "dingo/derivatives/model_call.h"

#include <ATen/ATen.h>

#include "dingo/models/model.h"

namespace dingo {

at::Tensor in_natural_shape(const at::Tensor& matrix, const std::vector<std::int64_t>& shape) {
  return shape.size() < 2 ? matrix : matrix.unflatten(1, shape);
}

at::Tensor summed_loss(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  const std::int64_t rows = x.size(0);
  const at::Tensor loss = model.batch_loss(x, targets);
  if (loss.numel() == rows) {
    return loss.sum(at::kDouble);
  }
  if (loss.numel() == 1) {
    return loss.sum(at::kDouble) * rows;
  }
  throw InputError(text("the model's loss has the shape ", loss.sizes(), " for ", rows,
                        " rows; it must give one number for each row, or their mean. An output of "
                        "shape [rows, 1] minus targets of shape [rows] is a common cause"));
}

at::Tensor weighted_loss(Model& model, const at::Tensor& x, const at::Tensor& targets,
                         const at::Tensor& weights) {
  const at::Tensor loss = model.batch_loss(x, targets);
  if (loss.numel() != x.size(0)) {
    throw InputError(
        text("the rows have weights, so the model's loss must give one number for each "
             "row, but for ",
             x.size(0), " rows it has the shape ", loss.sizes()));
  }
  return (loss.flatten() * weights).sum();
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
