#include "dingo/models/model.h"

#include <ATen/ATen.h>

#include <unordered_set>

#include "dingo/core/shape.h"
#include "dingo/models/flatten.h"
#include "dingo/models/losses.h"

namespace dingo {

std::int64_t DataShape::features() const {
  return entries_in(input);
}

std::int64_t DataShape::outputs() const {
  return entries_in(label_shape);
}

at::Tensor Model::predict(const at::Tensor& output) const {
  return targets() == Targets::classes ? predicted_classes(output) : at::Tensor();
}

at::Tensor Model::classified_correctly(const at::Tensor& output, const at::Tensor& targets) const {
  const at::Tensor classes = predict(output);
  return classes.defined() ? classes.flatten().eq(targets.flatten()) : classes;
}

std::vector<at::Tensor> Model::trainable() const {
  std::vector<at::Tensor> result;
  std::unordered_set<const void*> seen;  // Tied weights are listed under each of their names.
  for (const at::Tensor& parameter : parameters()) {
    if (parameter.requires_grad() && seen.insert(parameter.unsafeGetTensorImpl()).second) {
      result.push_back(parameter);
    }
  }
  return result;
}

void Model::prepare(at::ScalarType dtype, at::Device device) {
  // Module::to would turn integer buffers, such as indices, into floating point too.
  for (const auto& tensors : {parameters(), buffers()}) {
    for (const at::Tensor& tensor : tensors) {
      if (tensor.defined()) {
        const at::ScalarType type = tensor.is_floating_point() ? dtype : tensor.scalar_type();
        tensor.set_data(tensor.detach().to(device, type));
      }
    }
  }
  eval();
}

void Model::set_mode(Mode mode) {
  train(mode == Mode::train);
  for (const std::shared_ptr<Module>& part : modules(/*include_self=*/false)) {
    if (auto* model = dynamic_cast<Model*>(part.get())) {
      model->set_mode(mode);
    } else if (mode == Mode::fixed &&
               part->named_buffers(/*recurse=*/false).contains("running_mean")) {
      part->train();
    }
  }
}

at::Tensor Model::weights() const {
  const std::vector<at::Tensor> parts = trainable();
  if (parts.empty()) {
    throw InputError("the model has no trainable parameters; register them with the module");
  }
  const at::NoGradGuard no_grad;
  return joined(parts);
}

void Model::set_weights(const at::Tensor& w) {
  const std::vector<at::Tensor> parts = trainable();
  const std::vector<at::Tensor> values = split_like(w.flatten(), parts);
  const at::NoGradGuard no_grad;
  for (std::size_t k = 0; k < parts.size(); ++k) {
    parts[k].copy_(values[k]);
  }
}

ModelRegistry& models() {
  static ModelRegistry registry;
  return registry;
}

}  // namespace dingo
