#pragma once

#include <memory>
#include <optional>

#include "dingo/models/model.h"
#include "dingo/models/named_loss.h"
#include "experiments/config/python_model.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// A dingo_optim._adapter.Adapter, whose tensors it shares. Make it with the GIL.
class PythonModel final : public Model {
 public:
  /// With a `form` the loss is that form's, of which the adapter's may be a multiple.
  PythonModel(const py::object& adapter, Targets targets, std::optional<LinearForm> form = {});

  /// Applies this loss to the module's output, in place of the adapter's.
  void use_loss(NamedLoss loss, const DataShape& shape);

  /// The user's. Needs the GIL.
  py::object module() const { return adapter_->attr("owners")[py::int_(0)]; }

  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) override;
  at::Tensor predict(const at::Tensor& output) const override;
  Targets targets() const override { return targets_; }
  LossTraits loss_traits() const override {
    return {.likelihood = likelihood_ > 0,
            .exact_targets = exact_targets_,
            .likelihood_factor = likelihood_ > 0 ? likelihood_ : 1};
  }
  std::vector<at::Tensor> unpenalised() const override { return unpenalised_; }
  std::optional<LinearForm> linear_form() const override { return form_; }
  void prepare(at::ScalarType dtype, at::Device device) override;
  void set_mode(Mode mode) override;
  std::vector<std::string> model_notes() const override;

 private:
  Held adapter_;
  Targets targets_;
  std::optional<LinearForm> form_;
  std::optional<NamedLoss> loss_;
  at::ScalarType dtype_ = at::kFloat;
  bool classifies_;
  bool gives_probability_;
  bool exact_targets_;
  double likelihood_;
  std::vector<at::Tensor> unpenalised_;
  at::ScalarType own_dtype_ = at::kFloat;
  /// Tensors that keep a type of their own while the weights have theirs, with their data.
  std::vector<std::pair<at::Tensor, at::Tensor>> own_types_;
};

/// The model `python` of a config.
std::shared_ptr<Model> configured_model(const DataShape& shape, const PythonModelOptions& options);

}  // namespace dingo::python
