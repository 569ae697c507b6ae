#include "dingo/models/named_loss.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <utility>

#include "dingo/libtorch/graph_probe.h"
#include "dingo/models/losses.h"

namespace dingo {

namespace {

enum class Outputs : std::uint8_t { logit_per_class, one_logit, like_labels };

struct LossByName {
  const char* name;
  Outputs outputs;
  /// Each row's loss. Outputs like the labels have their shape.
  at::Tensor (*of_rows)(const at::Tensor& outputs, const at::Tensor& targets);
};

at::Tensor row_mean_square(const at::Tensor& outputs, const at::Tensor& targets) {
  const at::Tensor squares = (outputs - targets).square();
  return squares.dim() > 1 ? squares.flatten(1).mean(1) : squares;
}

constexpr std::array named_losses{
    LossByName{"cross-entropy", Outputs::logit_per_class, row_cross_entropy},
    LossByName{"binary-cross-entropy", Outputs::one_logit, row_binary_cross_entropy},
    LossByName{"mse", Outputs::like_labels, row_mean_square}};

const LossByName& loss_named(const std::string& name) {
  for (const LossByName& loss : named_losses) {
    if (loss.name == name) {
      return loss;
    }
  }
  throw InputError(text("there is no loss '", name, "'"));
}

}  // namespace

std::vector<std::string> NamedLoss::names() {
  std::vector<std::string> all(named_losses.size());
  std::ranges::transform(named_losses, all.begin(), &LossByName::name);
  return all;
}

bool NamedLoss::knows(const std::string& name) {
  return std::ranges::count(names(), name) > 0;
}

Targets NamedLoss::targets() const {
  return loss_named(name_).outputs == Outputs::like_labels ? Targets::numbers : Targets::classes;
}

NamedLoss::NamedLoss(std::string name, const DataShape& shape, std::string source)
    : name_(std::move(name)), source_(std::move(source)), classes_(shape.classes) {
  if (targets() == Targets::classes) {
    require_classes(shape, source_);
  }
  if (loss_named(name_).outputs == Outputs::one_logit && classes_ > 2) {
    throw InputError(text(source_, ": ", name_, " needs two classes, but the data has ", classes_));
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
      const Outputs kind = loss_named(name_).outputs;
      squashing_ =
          kind == Outputs::like_labels ? "" : repeated_layer(output, kind == Outputs::one_logit);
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
  const LossByName& loss = loss_named(name_);
  if (loss.outputs == Outputs::logit_per_class) {
    // A module that ends in squeeze() drops the batch dimension of a single row.
    const at::Tensor logits = rows == 1 && output.dim() == 1 ? output.unsqueeze(0) : output;
    require(logits.dim() == 2 && logits.size(0) == rows && logits.size(1) >= classes_,
            text("[", rows, ", ", classes_, "], a logit for each class"));
    return loss.of_rows(logits, targets);
  }
  require(output.numel() == targets.numel(), targets.dim() > 1
                                                 ? text(targets.sizes(), ", as the labels have")
                                                 : "one number for each row");
  return loss.of_rows(output.reshape_as(targets), targets);
}

}  // namespace dingo
