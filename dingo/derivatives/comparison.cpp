// Comparing tensors, for the checks of a model.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/core/random.h"
#include "dingo/derivatives/determinism.h"
#include "dingo/derivatives/probes.h"

namespace dingo {

CheckResult judged(std::string name, double error, double tolerance, std::string explanation) {
  const bool passed = error <= tolerance;
  return {std::move(name), passed, error, tolerance, passed ? "" : std::move(explanation)};
}

double relative_gap(const at::Tensor& a, const at::Tensor& b, double floor) {
  const auto gap = (a - b).norm().item<double>();
  return gap == 0 ? 0 : gap / (at::maximum(a.norm(), b.norm()).item<double>() + floor);
}

double evaluation_gap(const Evaluation& a, const Evaluation& b) {
  return std::max(relative_gap(a.values, b.values, 1e-3),
                  std::pow(relative_gap(a.gradients, b.gradients), 2));
}

at::Tensor fixed_direction(const at::Tensor& w, std::int64_t k) {
  Random random(0, Draw::check, k);
  std::vector<double> values(w.numel());
  std::ranges::generate(values, [&] { return random.normal(); });
  return at::tensor(values, at::kDouble).to(w.options());
}

}  // namespace dingo
