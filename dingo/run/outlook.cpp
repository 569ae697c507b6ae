#include "dingo/run/outlook.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/problem/summands.h"
#include "dingo/run/newton_forecast.h"
#include "dingo/solvers/vector_ops.h"

// A point is called a minimum only by an upper bound on the fall, or by a complete forecast. It is
// called no minimum only once f has been seen to fall.

namespace dingo {
namespace {

using Verdict = Outlook::Verdict;

class Surroundings {
 public:
  Surroundings(const at::Tensor& w, const Problem& problem, Examiner& examiner)
      : examiner_(&examiner) {
    // f's own rounding, and what moving w by its last digit changes.
    const double epsilon = rounding_unit(w.scalar_type());
    Tensors points{w};
    for (std::int64_t k = 0; k < 3; ++k) {
      points.push_back(w.addcmul(w, fixed_direction(w, k).sign(), epsilon));
    }
    const std::vector<ValueAndGradient> found = examiner.evaluate_each(points);
    const auto [f, g] = found[0];
    double moved = 0;
    Tensors changes{at::zeros_like(g)};
    for (const ValueAndGradient& there : std::span(found).subspan(1)) {
      // A larger change is a jump of the function, and no rounding.
      const double change = std::abs(there.value - f);
      if (change <= 1e-2 * std::abs(f) ||
          change <= 1e-2 * std::abs(examiner.evaluate(problem.start).value - f) ||
          change < epsilon) {
        moved = std::max(moved, change);
        changes.push_back((there.gradient - g).nan_to_num(0, 0, 0));
        gradient_floor = std::max(gradient_floor, dingo::norm(changes.back()));
      }
    }
    rounding = 16 * epsilon * std::abs(f) + 4 * moved;
    here = {w,
            f,
            g,
            problem.box.face(w, g),
            at::stack(changes),
            std::max(2 * rounding, std::pow(epsilon, 0.75) * std::abs(f))};
  }

  /// The most that f is seen to fall at w + p, or at some steps that each are `factor` times the
  /// last.
  double fall_towards(const at::Tensor& p, double factor = 0.25, int steps = 10) const {
    double best = 0;
    for (int k = 0; k < steps && best <= here.negligible; ++k) {
      const at::Tensor step = p * std::pow(factor, k);
      // Far along a flat direction the weights cancel, and f has that much more rounding.
      const double growth = std::fmin(dingo::norm(step) / dingo::norm(here.w),
                                      1 / std::sqrt(rounding_unit(here.w.scalar_type())));
      best = std::max(best, here.f - examiner_->evaluate(here.w + step).value -
                                (growth > 10 ? growth * rounding : 0));
    }
    return best;
  }

  /// The same along a direction of no particular length, downhill.
  double fall_along(const at::Tensor& v) const {
    const double length = std::max(1.0, dingo::norm(here.w)) / dingo::norm(v);
    return fall_towards(v * (dingo::dot(v, here.face.gradient) > 0 ? -length : length));
  }

  Vantage here;
  double rounding = 0;
  double gradient_floor = 0;

 private:
  Examiner* examiner_;
};

/// With a least subgradient r, a convex loss and the l2 term cannot fall by more than |r|^2 / (2
/// l2).
double convex_bound(const Problem& problem, const at::Tensor& r) {
  return problem.convex() && !problem.penalised.defined() && problem.l2 > 0
             ? dingo::dot(r, r) / (2 * problem.l2)
             : INFINITY;
}

Outlook look_around(const Surroundings& around, const Problem& problem, Examiner& examiner) {
  const Vantage& here = around.here;
  const at::Tensor& g = here.face.gradient;
  if (!std::isfinite(around.rounding)) {
    return {Verdict::not_finite};
  }
  const double floor = squares_in(problem).only && here.f >= 0 ? 0 : -INFINITY;
  if (const double most = std::min(convex_bound(problem, g), here.f - floor);
      most <= here.negligible) {
    return {Verdict::minimum, most};
  }

  examiner.move_to(here.w);
  const Forecast forecast = forecast_from(here, problem, examiner);
  if (!forecast.p.defined() || std::isnan(forecast.fall)) {
    return {Verdict::not_finite};
  }
  if (const double fall = forecast.downward.defined() ? around.fall_along(forecast.downward) : 0;
      fall > here.negligible) {
    return {problem.convex() ? Verdict::falls : Verdict::bends_down, fall};
  }
  // Along a flat direction, rounding may have overstated the curvature.
  const bool promising = forecast.fall > here.negligible;
  const double seen = std::max(promising ? around.fall_towards(forecast.p) : 0,
                               forecast.flat ? around.fall_towards(4 * forecast.p, 16, 3) : 0);
  if (seen > here.negligible) {
    return {Verdict::falls, seen};
  }
  if (promising) {
    // Along the gradient, rounding alone promises no fall that f could show.
    const double bend = std::abs(dingo::dot(g, examiner.product(g, here.face.free)));
    const double plainly = std::min(forecast.fall, std::pow(dingo::dot(g, g), 2) / (2 * bend));
    return {plainly > 50 * here.negligible ? Verdict::kink : Verdict::undecided, forecast.fall};
  }
  double most = forecast.fall;
  if (!forecast.complete) {
    const at::Tensor there = here.gradient + examiner.product(forecast.p);
    most += convex_bound(problem, problem.box.face(here.w + forecast.p, there).gradient);
  }
  return {most <= here.negligible ? Verdict::minimum : Verdict::undecided, std::max(2 * most, seen),
          0, forecast.level};
}

}  // namespace

Outlook outlook_at(const at::Tensor& w, const Problem& problem, Examiner& examiner) {
  const Surroundings around(w, problem, examiner);
  Outlook outlook = look_around(around, problem, examiner);
  outlook.rounding = around.rounding;
  outlook.fall =
      outlook.verdict == Verdict::minimum ? std::max(outlook.fall, around.rounding) : outlook.fall;
  // At a kink the gradient jumps, however many digits the weights have.
  outlook.at_floor = outlook.verdict != Verdict::kink &&
                     dingo::norm(around.here.face.gradient) < 4 * around.gradient_floor;
  return outlook;
}

}  // namespace dingo
