#include "dingo/inspect/probes.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "dingo/models/flatten.h"

namespace dingo {
namespace {

std::string parameter_name(const Model& model, const at::Tensor& parameter, std::size_t index) {
  for (const auto& named : model.named_parameters()) {
    if (named.value().is_same(parameter)) {
      return text("'", named.key(), "'");
    }
  }
  return text("parameter ", index);
}

}  // namespace

CheckResult Differences::compare(const std::string& name, const Function& function,
                                 const Function& derivative, const std::string& advice) const {
  const double tolerance = coarse ? 3e-2 : quick ? 1e-3 : 1e-5;
  // Below this a derivative is lost in the rounding errors of the function.
  const double floor = (coarse ? 1e-2 : 1e-4) * derivative(direction).norm().item<double>() +
                       (coarse ? 1e-2 : 1e-6) * function(w).norm().item<double>();
  const auto error_along = [&](const at::Tensor& v) {
    const at::Tensor claimed = derivative(v);
    // No one step suits every scale, and a long one may cross a kink, so the best one counts.
    double best = std::numeric_limits<double>::infinity();
    for (int digits = quick ? 6 : 2; digits <= (coarse ? 5 : 11) && best > tolerance / 100;
         ++digits) {
      const double h = std::pow(10.0, -digits);
      try {
        const at::Tensor measured = (function(w.add(v, h)) - function(w.add(v, -h))) / (2 * h);
        best = std::fmin(best, relative_gap(measured, claimed, floor));
      } catch (const std::exception&) {
        continue;  // The step has left the model's domain.
      }
    }
    return best;
  };
  if (quick) {
    if (const double error = error_along(direction); error <= tolerance) {
      return judged(name, error, tolerance, "");
    }
  }
  const std::vector<at::Tensor> parameters = model->trainable();
  double worst = 0;
  std::string culprits;
  for (std::size_t k = 0; k < parameters.size(); ++k) {
    const at::Tensor v = at::zeros_like(w);
    split_like(v, parameters)[k].copy_(split_like(direction, parameters)[k]);
    const double best = error_along(v);
    worst = std::max(worst, best);
    if (best > tolerance) {
      culprits += text(culprits.empty() ? "" : ", ", parameter_name(*model, parameters[k], k));
    }
  }
  return judged(
      coarse ? name + " (in float32)" : name, worst, tolerance,
      text("the ", name, " disagrees with finite differences in ", culprits, ". ", advice));
}

}  // namespace dingo
