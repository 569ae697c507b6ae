#include "dingo/problem/model_probes.h"

#include <ATen/ATen.h>

#include <string>
#include <vector>

#include "dingo/models/flatten.h"

namespace dingo {
namespace {

at::Tensor blank_rows(std::vector<std::int64_t> shape, const at::TensorOptions& options) {
  constexpr std::int64_t rows = 4;
  shape.insert(shape.begin(), rows);
  return at::zeros(shape, options);
}

at::TensorOptions input_options(const Model& model, bool integers) {
  const at::TensorOptions options = model.trainable().at(0).options();
  return integers ? options.dtype(at::kLong) : options;
}

}  // namespace

bool needs_integers(Model& model, const DataShape& shape) {
  const at::AutoGradMode graph(true);
  const at::Tensor targets = blank_rows(
      model.targets() == Targets::numbers ? shape.label_shape : std::vector<std::int64_t>(),
      input_options(model, model.targets() == Targets::classes));
  const auto runs = [&](bool integers) {
    try {
      model.batch_loss(blank_rows(shape.input, input_options(model, integers)), targets);
      return true;
    } catch (const std::exception&) {
      return false;
    }
  };
  return !runs(false) && runs(true);
}

std::int64_t logit_count(Model& model, const DataShape& shape, bool integers) {
  const at::AutoGradMode graph(true);
  try {
    const at::Tensor output =
        model.forward(blank_rows(shape.input, input_options(model, integers)));
    return model.predict(output).defined() && output.dim() == 2 ? output.size(1) : 0;
  } catch (const std::exception&) {
    return 0;  // The run will say why.
  }
}

at::Tensor all_but_intercepts(const Model& model) {
  const std::vector<at::Tensor> parameters = model.trainable();
  at::Tensor mask = at::ones_like(model.weights());
  const std::vector<at::Tensor> parts = split_like(mask, parameters);
  for (const auto& named : model.named_parameters()) {
    const std::string name = named.key().substr(named.key().find_last_of("./") + 1);
    for (std::size_t k = 0; k < parameters.size(); ++k) {
      if (parameters[k].is_same(named.value()) &&
          (name.find("bias") != name.npos || name.find("intercept") != name.npos)) {
        parts[k].zero_();
      }
    }
  }
  return mask;
}

}  // namespace dingo
