#include "dingo/methods/parts/trust.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

constexpr Stall::Rule unconfirmed{"least", "unconfirmed", 1, 3};

double next_sigma(double sigma, const Proposal& step, double fall, bool taken) {
  if (const double ratio = fall / step.fall; taken) {
    return std::max(sigma * (ratio > 0.75 ? 0.25 : ratio < 0.3 ? 2 : 1), 1e-100);
  }
  // At least the sigma at which the cubic model would have been exact, unless f overflowed.
  const double exact = 3 * (step.fall - fall) / std::pow(step.length, 3);
  return std::isfinite(exact) ? std::max(4 * sigma, std::min(exact, 1e4 * sigma)) : 100 * sigma;
}

double next_lambda(double lambda, double ratio, bool taken, int refused) {
  return lambda *
         (taken ? std::max(1.0 / 3, 1 - std::pow(2 * ratio - 1, 3)) : std::ldexp(2, refused));
}

// A step to the minimum of a parabola has the ratio 1/2. Aiming a little short of that does better.
double next_radius(double length, double ratio, bool taken) {
  if (taken) {
    return length * std::clamp(std::sqrt(ratio / 0.6), 0.5, 1.5);
  }
  return length * (ratio > -8 ? 1 / (2 - ratio) : 0.1);
}

}  // namespace

void TrustLoop::begin_cubic(State& state, double sigma, double gradient_norm) {
  state.numbers["sigma"] = sigma;
  Stall(state, unconfirmed).allows(gradient_norm, true);
}

bool TrustLoop::find_step(Damping kind, const Propose& propose,
                          const std::function<Finding(const Proposal&)>& try_step) const {
  double& damping = damping_of(kind);
  for (int refused = 0; refused < 50 && std::isfinite(damping); ++refused) {
    const Proposal step = propose(damping, refused == 0);
    const bool exists = step.point.defined();
    if (exists && is_futile(step, refused)) {
      break;
    }
    const Finding there = exists ? try_step(step) : Finding{INFINITY};
    if (there.closer || judge(kind, step, there, refused)) {
      return true;
    }
  }
  return false;
}

bool TrustLoop::judge(Damping kind, const Proposal& step, const Finding& there, int refused) const {
  const auto [taken, fall] = weigh(step, there, 1e-4);
  double& damping = damping_of(kind);
  damping = kind == Damping::cubic       ? next_sigma(damping, step, fall, taken)
            : kind == Damping::quadratic ? next_lambda(damping, fall / step.fall, taken, refused)
                                         : next_radius(step.length, fall / step.fall, taken);
  return taken;
}

double& TrustLoop::damping_of(Damping kind) const {
  constexpr std::array keys{"sigma", "lambda", "radius"};
  return state_->numbers.at(keys.at(static_cast<std::size_t>(kind)));
}

TrustLoop::Outcome TrustLoop::weigh(const Proposal& step, const Finding& there,
                                    double share) const {
  const double shown = state_->numbers.at("f") - there.f;
  if (!there.gradient.defined()) {
    return {shown / step.fall > share, shown};
  }
  const double norm = dingo::norm(there.gradient);
  if (!std::isfinite(norm)) {
    return {false, -INFINITY};  // No method could go on from there.
  }
  const bool hidden = rounding_.hides(std::abs(shown));
  const double fall = hidden ? -dingo::dot(g_ + there.gradient, step.p) / 2 : shown;
  const Stall stall(*state_, unconfirmed);
  return {(fall / step.fall > share || (hidden && stall.is_new_low(norm))) &&
              stall.allows(norm, !hidden),
          fall};
}

}  // namespace dingo
