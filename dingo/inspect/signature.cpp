#include "dingo/inspect/signature.h"

#include <ATen/ATen.h>

#include <string>
#include <typeinfo>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/models/linear.h"

namespace dingo {
namespace {

at::Tensor as_input(const at::Tensor& rows, const Model& model, bool integers) {
  const at::TensorOptions options = model.trainable().at(0).options();
  return rows.to(integers ? options.dtype(at::kLong) : options, false, /*copy=*/true);
}

template <typename... Types>
bool is_exactly(const Model& model) {
  return ((typeid(model) == typeid(Types)) || ...);
}

}  // namespace

bool needs_integers(Model& model, const DataShape& shape) {
  const at::AutoGradMode graph(true);
  const SampleRows rows = shape.sample();
  const bool classes = model.targets() == Targets::classes;
  const auto failure = [&](bool integers) -> std::string {
    try {
      model.batch_loss(as_input(rows.x, model, integers),
                       as_input(classes ? rows.classes : rows.labels, model, classes));
      return "";
    } catch (const std::exception& error) {
      return "error: " + brief_message(error);
    }
  };
  // An embedding asks for indices; if these are beyond its table, the run will say that.
  const std::string on_numbers = failure(false);
  return !on_numbers.empty() &&
         (on_numbers.find("'indices'") != std::string::npos || failure(true).empty());
}

bool outgrew_closed_form(const Model& model) {
  return model.linear_form() && dynamic_cast<const LinearModel*>(&model) != nullptr &&
         !is_exactly<Softmax, Logistic, LeastSquares, SoftplusLeastSquares>(model);
}

std::int64_t logit_count(Model& model, const DataShape& shape, bool integers) {
  const at::AutoGradMode graph(true);
  try {
    const at::Tensor output = model.forward(as_input(shape.sample().x, model, integers));
    return model.predict(output).defined() && output.dim() == 2 ? output.size(1) : 0;
  } catch (const std::exception&) {
    return 0;  // The run will say why.
  }
}

}  // namespace dingo
