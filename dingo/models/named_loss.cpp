#include "dingo/models/named_loss.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/libtorch/graph_probe.h"
#include "dingo/models/losses.h"

namespace dingo {

bool NamedLoss::knows(const std::string& name) {
  return name == "cross-entropy" || name == "binary-cross-entropy" || name == "mse";
}

NamedLoss::NamedLoss(std::string name, const DataShape& shape, std::string source)
    : name_(std::move(name)), source_(std::move(source)), classes_(shape.classes) {
  if (targets() == Targets::classes) {
    require_classes(shape, source_);
  }
  if (name_ == "binary-cross-entropy" && classes_ > 2) {
    throw InputError(
        text(source_, ": binary-cross-entropy needs two classes, but the data has ", classes_));
  }
}

void NamedLoss::adapt_to(Model& model, const DataShape& shape) {
  const at::AutoGradMode graph(true);
  std::vector<std::int64_t> sizes = shape.input;
  sizes.insert(sizes.begin(), 4);
  const at::Tensor x = shape.sample ? shape.sample().x : at::zeros(sizes);
  const at::TensorOptions numbers = model.trainable().at(0).options();
  for (const at::TensorOptions& options : {numbers, numbers.dtype(at::kLong)}) {
    try {
      const at::Tensor output = model.forward(x.to(options, false, /*copy=*/true));
      squashing_ = name_ == "mse" ? "" : repeated_layer(output, name_ != "cross-entropy");
      return;
    } catch (const std::exception&) {
      continue;  // It may take integers. If not, the run will say why it fails.
    }
  }
}

at::Tensor NamedLoss::logits(const at::Tensor& output) const {
  const auto log = [](const at::Tensor& p) { return p.clamp_min(1e-15).log(); };
  return squashing_.empty()        ? output
         : squashing_ == "softmax" ? log(output)
                                   : log(output) - log(1 - output);
}

std::vector<std::string> NamedLoss::notes() const {
  if (squashing_.empty()) {
    return {};
  }
  return {text(source_, ": the module ends in a ", squashing_,
               ", so its outputs are taken as probabilities. ", name_,
               " is more accurate on logits, without that layer")};
}

at::Tensor NamedLoss::operator()(const at::Tensor& output, const at::Tensor& targets) const {
  const std::int64_t rows = targets.size(0);
  const auto require = [&](bool fits, const std::string& shape) {
    if (!fits) {
      throw InputError(text(source_, ": for ", rows, " rows the module's output has the shape ",
                            output.sizes(), ", but ", name_, " needs ", shape));
    }
  };
  if (name_ == "cross-entropy") {
    // A module that ends in squeeze() drops the batch dimension of a single row.
    const at::Tensor logits = rows == 1 && output.dim() == 1 ? output.unsqueeze(0) : output;
    require(logits.dim() == 2 && logits.size(0) == rows && logits.size(1) >= classes_,
            text("[", rows, ", ", classes_, "], a logit for each class"));
    return row_cross_entropy(logits, targets);
  }
  if (targets.dim() > 1) {
    require(output.numel() == targets.numel(), text(targets.sizes(), ", as the labels have"));
    return (output.reshape_as(targets) - targets).square().flatten(1).mean(1);
  }
  require(output.numel() == rows, "one number for each row");
  return name_ == "mse" ? (output.flatten() - targets).square()
                        : row_binary_cross_entropy(output, targets);
}

}  // namespace dingo
