#include "dingo/models/torchscript.h"

#include <ATen/ATen.h>
#include <torch/script.h>

#include <algorithm>
#include <system_error>
#include <utility>
#include <vector>

#include "dingo/libtorch/script_graphs.h"
#include "dingo/models/default_dtype.h"
#include "dingo/models/named_loss.h"

namespace dingo {

void TorchScript::Options::describe(OptionVisitor& visitor) {
  visitor.path("path", path, "a module saved with torch.jit.script(module).save(path)");
  std::vector<std::string> losses = NamedLoss::names();
  losses.emplace_back("own");
  visitor.choice(
      "loss", loss, losses,
      "the loss of the module's output, which is logits for a classifier; with own, forward(x, "
      "y) returns it");
  visitor.choice("targets", targets, {"classes", "numbers"},
                 "what y is, when the loss is own: class numbers from 0, or the labels themselves");
}

TorchScript::TorchScript(const DataShape& shape, const Options& options)
    : options_(validated(options)) {
  if (options.path.empty()) {
    throw InputError("model 'torchscript' needs `path`, the file of the saved module");
  }
  if (std::error_code error; !std::filesystem::is_regular_file(options.path, error)) {
    refuse("there is no such file");
  }
  try {
    module_ = std::make_shared<torch::jit::Module>(
        torch::jit::load(options.path.string(), at::Device(at::kCPU)));
  } catch (const std::exception& error) {
    std::string cause = error.what();
    cause.erase(0, cause.find_first_not_of('\n'));
    refuse(text(
        "cannot be read as TorchScript (", cause.substr(0, cause.find('\n')),
        "). It must come from torch.jit.script or trace, not from torch.save or torch.export. ",
        "The model 'python' takes a module as it is"));
  }
  module_->eval();
  check_signature();
  share_tensors();
  dtype_ = trainable()[0].scalar_type();
  if (NamedLoss::knows(options.loss)) {
    loss_ = std::make_shared<NamedLoss>(options.loss, shape, options.path.string());
    loss_->adapt_to(*this, shape);
  }
}

void TorchScript::check_signature() {
  const auto method = module_->find_method("forward");
  if (!method) {
    refuse("the module has no forward method");
  }
  const auto& arguments = method->function().getSchema().arguments();  // The first is self.
  const auto required = std::ranges::count_if(
      arguments, [](const c10::Argument& argument) { return !argument.default_value(); });
  const bool own = options_.loss == "own";
  if (arguments.size() < 2 || required > (own ? 3 : 2)) {
    refuse(text("forward takes ", arguments.size() - 1, " arguments; it must be forward(x), or ",
                "forward(x, y) with `loss: own`"));
  }
  takes_targets_ =
      own && arguments.size() > 2 && c10::TensorType::get()->isSubtypeOf(*arguments[2].type());
}

// Registered here, the module's own tensors are converted and optimised as any model's are.
void TorchScript::share_tensors() {
  const auto without_dots = [](std::string name) {
    std::ranges::replace(name, '.', '/');
    return name;
  };
  for (const auto& [name, tensor] : module_->named_parameters()) {
    register_parameter(without_dots(name), tensor, tensor.requires_grad());
  }
  for (const auto& [name, value] : module_->named_attributes()) {
    if (value.isTensor()) {
      register_buffer(without_dots(name), value.toTensor());
    }
  }
  if (trainable().empty()) {
    refuse("the module has no trainable parameters; was it frozen with torch.jit.freeze?");
  }
}

void TorchScript::prepare(at::ScalarType dtype, at::Device device) {
  Model::prepare(dtype, device);
  dtype_ = dtype;
  move_constants(*module_, device);
}

void TorchScript::set_mode(Mode mode) {
  module_->train(mode == Mode::train);
  for (torch::jit::Module part : module_->modules()) {
    if (mode == Mode::fixed && part.hasattr("running_mean")) {
      part.train();
    }
  }
}

at::Tensor TorchScript::call(const std::string& method, const at::Tensor& x, const at::Tensor& y) {
  const DefaultDtype weights_type(dtype_);
  std::vector<c10::IValue> arguments{x};
  if (y.defined()) {
    arguments.emplace_back(y);
  }
  const c10::IValue result = call_unoptimised(*module_, method, std::move(arguments));
  if (!result.isTensor()) {
    refuse(text(method, " returns ", result.type()->annotation_str(), "; it must return a tensor"));
  }
  return result.toTensor();
}

at::Tensor TorchScript::forward(const at::Tensor& x) {
  if (options_.loss != "own") {
    return loss_->logits(call("forward", x));
  }
  return module_->find_method("logits") ? call("logits", x) : at::Tensor();
}

at::Tensor TorchScript::loss(const at::Tensor& output, const at::Tensor& targets) {
  if (!loss_) {
    refuse("its loss is its own, and so needs the rows");
  }
  return (*loss_)(output, targets);
}

std::vector<std::string> TorchScript::model_notes() const {
  std::vector<std::string> notes = loss_ ? loss_->notes() : std::vector<std::string>();
  for (const torch::jit::Module& part : module_->modules()) {
    if (const auto limit = part.type()->findConstant("max_norm"); limit && !limit->isNone()) {
      notes.push_back(text(options_.path.string(),
                           ": an embedding has max_norm, which torch.jit.script leaves out, so the "
                           "weights are trained without that limit"));
    }
  }
  return notes;
}

at::Tensor TorchScript::batch_loss(const at::Tensor& x, const at::Tensor& targets) {
  if (options_.loss == "own") {
    return call("forward", x, takes_targets_ ? targets : at::Tensor());
  }
  return loss(forward(x), targets);
}

Targets TorchScript::targets() const {
  if (options_.loss != "own") {
    return loss_->targets();
  }
  if (!takes_targets_) {
    return Targets::none;
  }
  return options_.targets == "classes" ? Targets::classes : Targets::numbers;
}

void TorchScript::refuse(const std::string& reason) const {
  throw InputError(text(options_.path.string(), ": ", reason));
}

DINGO_REGISTER_MODEL(TorchScript, "torchscript",
                     "a module that an older PyTorch saved as TorchScript");

}  // namespace dingo
