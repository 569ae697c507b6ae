// A model on a few rows, for its checks.

#include <ATen/ATen.h>

#include <cmath>
#include <utility>

#include "dingo/derivatives/determinism.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/models/model.h"

namespace dingo {

std::unique_ptr<Derivatives> sample_derivatives(Model& model, const at::Tensor& x,
                                                const at::Tensor& targets) {
  constexpr std::int64_t memory_budget = std::int64_t{1} << 32;
  const std::shared_ptr<Model> borrowed(&model, [](Model* /*owned elsewhere*/) {});
  Shards shards{.features = x.reshape({x.size(0), -1}),
                .shape = x.sizes().slice(1).vec(),
                .targets = targets,
                .offsets = {0, x.size(0)},
                .total_rows = x.size(0)};
  return autograd_derivatives(borrowed, std::move(shards), memory_budget);
}

at::Tensor generic_point(Derivatives& derivatives, const at::Tensor& w) {
  const at::Tensor direction = fixed_direction(w, 0);
  const auto start = derivatives.evaluate(w.clone()).values.item<double>();
  for (int shrink = 0; shrink < 12; ++shrink) {
    at::Tensor point = w.add(direction, 0.1 * std::pow(0.25, shrink));
    const auto value = derivatives.evaluate(point).values.item<double>();
    if (std::abs(value - start) <= 0.5 * (1 + std::abs(start))) {
      return point;
    }
  }
  return w;
}

double working_epsilon(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  const at::AutoGradMode graph(true);
  const bool float64 = x.scalar_type() != at::kFloat &&
                       model.batch_loss(x.clone(), targets).scalar_type() == at::kDouble;
  return rounding_unit(float64 ? at::kDouble : at::kFloat);
}

}  // namespace dingo
