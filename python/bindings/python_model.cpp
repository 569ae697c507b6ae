#include "python/bindings/python_model.h"

#include <algorithm>
#include <utility>

#include "dingo/models/default_dtype.h"
#include "dingo/models/losses.h"

namespace dingo::python {
namespace {

/// Each row's loss, for the forms that the package recognises.
at::Tensor loss_of_form(LinearForm::Loss loss, const at::Tensor& output, const at::Tensor& y) {
  switch (loss) {
    case LinearForm::Loss::softmax:
      return row_cross_entropy(output, y);
    case LinearForm::Loss::logistic:
      return row_binary_cross_entropy(output, y);
    default:
      return (output - y.reshape_as(output)).square().sum(1) / 2;
  }
}

}  // namespace

PythonModel::PythonModel(const py::object& adapter, Targets targets, std::optional<LinearForm> form)
    : adapter_(hold(adapter)),
      targets_(targets),
      form_(form),
      classifies_(adapter.attr("classifies").cast<bool>()),
      gives_probability_(adapter.attr("gives_probability").cast<bool>()),
      exact_targets_(!form && adapter.attr("exact_targets").cast<bool>()),
      likelihood_(adapter.attr("likelihood").cast<double>()),
      unpenalised_(adapter.attr("unpenalised").cast<std::vector<at::Tensor>>()) {
  using Named = std::vector<std::pair<std::string, at::Tensor>>;
  for (auto& [name, tensor] : adapter.attr("parameters").cast<Named>()) {
    std::ranges::replace(name, '.', '/');
    register_parameter(name, tensor, tensor.requires_grad());
  }
  int count = 0;
  for (const at::Tensor& tensor : adapter.attr("constants").cast<std::vector<at::Tensor>>()) {
    register_buffer(text("constant", count++), tensor);
  }
  own_dtype_ = dtype_ = trainable().at(0).scalar_type();
  for (const at::Tensor& tensor : adapter.attr("own_types").cast<std::vector<at::Tensor>>()) {
    own_types_.emplace_back(tensor, tensor.detach());
  }
}

void PythonModel::use_loss(NamedLoss loss, const DataShape& shape) {
  loss.adapt_to(*this, shape);
  targets_ = loss.targets();
  classifies_ = targets_ == Targets::classes;
  loss_ = std::move(loss);
}

at::Tensor PythonModel::forward(const at::Tensor& x) {
  const DefaultDtype weights_type(dtype_);
  const at::Tensor output = in_python([&] {
    return adapter_->attr("output")(x).cast<std::optional<at::Tensor>>().value_or(at::Tensor());
  });
  if (loss_ && !output.defined()) {
    throw InputError(
        "the module's output is not a tensor, so it needs a loss of your own: FILE.py:NAME");
  }
  return loss_ ? loss_->logits(output) : output;
}

at::Tensor PythonModel::loss(const at::Tensor& output, const at::Tensor& targets) {
  if (form_) {
    return loss_of_form(form_->loss, output, targets);
  }
  if (loss_) {
    return (*loss_)(output, targets);
  }
  const DefaultDtype weights_type(dtype_);
  return in_python([&] { return adapter_->attr("loss_of")(output, targets).cast<at::Tensor>(); });
}

at::Tensor PythonModel::batch_loss(const at::Tensor& x, const at::Tensor& targets) {
  if (loss_ || form_) {
    return loss(forward(x), targets);
  }
  const DefaultDtype weights_type(dtype_);
  return in_python([&] { return adapter_->attr("batch_loss")(x, targets).cast<at::Tensor>(); });
}

at::Tensor PythonModel::predict(const at::Tensor& output) const {
  return classifies_ ? predicted_classes(gives_probability_ ? output - 0.5 : output) : at::Tensor();
}

void PythonModel::prepare(at::ScalarType dtype, at::Device device) {
  Model::prepare(dtype, device);
  dtype_ = dtype;
  if (dtype == own_dtype_) {
    for (const auto& [tensor, data] : own_types_) {
      tensor.set_data(data.to(device));
    }
  }
}

void PythonModel::set_mode(Mode mode) {
  in_python([&] { adapter_->attr("set_mode")(mode == Mode::train, mode != Mode::evaluate); });
}

std::vector<std::string> PythonModel::model_notes() const {
  return loss_
             ? loss_->notes()
             : in_python([&] { return adapter_->attr("notes").cast<std::vector<std::string>>(); });
}

std::shared_ptr<Model> configured_model(const DataShape& shape, const PythonModelOptions& options) {
  const bool named = NamedLoss::knows(options.loss);
  const SampleRows rows = shape.sample();
  std::shared_ptr<PythonModel> model;
  try {
    model = in_python([&] {
      const py::object adapter =
          py::module_::import("dingo_optim._configured")
              .attr("configure")(
                  options.factory, options.arguments,
                  named ? std::nullopt : std::optional(options.loss), options.targets,
                  shape.classes, shape.label_shape, rows.x,
                  options.targets == "classes" ? rows.classes : rows.labels.to(at::kFloat));
      return std::make_shared<PythonModel>(
          adapter, !adapter.attr("takes_targets").cast<bool>() ? Targets::none
                   : options.targets == "classes"              ? Targets::classes
                                                               : Targets::numbers);
    });
  } catch (const PythonError& error) {
    throw InputError(text(options.factory, " fails: ", error.what()));
  }
  if (named) {
    model->use_loss(NamedLoss(options.loss, shape, options.factory), shape);
  }
  return model;
}

}  // namespace dingo::python
