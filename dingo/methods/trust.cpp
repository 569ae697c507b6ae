#include "dingo/methods/trust.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/rounding.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

void TrustRule::begin(State& state, double sigma, double gradient_norm) {
  state.numbers["sigma"] = sigma;
  state.numbers["least"] = gradient_norm;
  state.numbers["unconfirmed"] = 0;
}

TrustRule::TrustRule(State& state, double f)
    : state_(&state),
      sigma_(&state.numbers.at("sigma")),
      f_(f),
      rounding_(4 * rounding_unit(state.w.scalar_type()) * std::abs(f)) {}

// Gradients that are mostly rounding would go on measuring falls for ever. So where f cannot
// confirm them, only a few steps in a row may pass without a new least gradient norm.
bool TrustRule::confirms(bool hidden, double ratio, double gradient_norm) {
  constexpr double patience = 3;
  double& least = state_->numbers.at("least");
  double& unconfirmed = state_->numbers.at("unconfirmed");
  if (hidden ? gradient_norm < least : ratio > 1e-4) {
    least = gradient_norm;
    unconfirmed = 0;
    return true;
  }
  return hidden && ratio > 1e-4 && ++unconfirmed <= patience;
}

bool TrustRule::accepts(const CubicModel::Minimum& step, const at::Tensor& p, const at::Tensor& g,
                        double f_there, const at::Tensor& g_there) {
  // Where rounding hides the fall in f, the gradients still measure it.
  const bool hidden = hides(std::abs(f_ - f_there));
  const double fall = hidden ? -dingo::dot(g + g_there, p) / 2 : f_ - f_there;
  const double ratio = fall / step.fall;
  double& sigma = *sigma_;
  if (confirms(hidden, ratio, dingo::norm(g_there))) {
    sigma = std::max(sigma * (ratio > 0.75 ? 0.25 : ratio < 0.3 ? 2 : 1), 1e-100);
    return true;
  }
  // At least the sigma at which the cubic model would have been exact, unless f overflowed.
  const double exact = 3 * (step.fall - fall) / std::pow(step.length, 3);
  sigma = std::isfinite(exact) ? std::max(4 * sigma, std::min(exact, 1e4 * sigma)) : 100 * sigma;
  return false;
}

}  // namespace dingo
