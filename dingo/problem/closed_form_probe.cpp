#include "dingo/problem/closed_form_probe.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <typeinfo>

#include "dingo/derivatives/determinism.h"
#include "dingo/models/linear.h"

namespace dingo {
namespace {

template <typename... Types>
bool is_exactly(const Model& model) {
  return ((typeid(model) == typeid(Types)) || ...);
}

}  // namespace

bool outgrew_closed_form(const std::shared_ptr<Model>& model, const DataShape& shape) {
  const std::optional<LinearForm> form = model->linear_form();
  if (!form || dynamic_cast<const LinearModel*>(model.get()) == nullptr) {
    return false;
  }
  const at::Tensor w = model->weights();
  if (w.numel() != form->outputs * (shape.features() + (form->intercept ? 1 : 0))) {
    return true;
  }
  if (is_exactly<Softmax, Logistic, LeastSquares, SoftplusLeastSquares>(*model)) {
    return false;
  }

  // Every class, and residuals both small and large, since a robust loss differs only in some.
  const bool classes = model->targets() == Targets::classes;
  const std::int64_t rows = std::max(checked_rows, classes ? shape.classes : 0);
  const at::Tensor x = fixed_direction(w.new_empty({rows * shape.features()}), 1).view({rows, -1}) /
                       std::sqrt(shape.features());
  const at::Tensor numbers =
      fixed_direction(w.new_empty({rows * shape.outputs()}), 2).view({rows, -1}).squeeze(1);
  const double tolerance = w.scalar_type() == at::kDouble ? 1e-10 : 1e-4;
  return std::ranges::any_of(std::array{0.1, 3.0, 1e2, 1e4}, [&](double size) {
    const Shards sample{
        .features = x,
        .shape = shape.input,
        .targets = classes ? at::arange(rows, w.options().dtype(at::kLong)) % shape.classes
                           : numbers * size,
        .offsets = {0, rows},
        .total_rows = rows};
    const at::Tensor point = fixed_direction(w, 3) * size;
    const at::Tensor closed =
        tensor_derivatives(*form, sample, w.scalar_type())->evaluate(point).values;
    const at::Tensor actual = autograd_derivatives(model, sample, 1 << 30)->evaluate(point).values;
    // A plain formula may overflow at large logits, which shows no other loss.
    return actual.isfinite().item<bool>() ? relative_gap(actual, closed) > tolerance : size < 1;
  });
}

}  // namespace dingo
