#include "dingo/methods/parts/line_search.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/methods/parts/batched_search.h"
#include "dingo/methods/parts/finite.h"
#include "dingo/methods/parts/rounding.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// Where the cubic through two points is least, within `from` and `to`; else the middle of those.
double cubic_minimum(const LinePoint& a, const LinePoint& b, double from, double to) {
  const double d1 = a.slope + b.slope - 3 * (a.value - b.value) / (a.step - b.step);
  const double d2 = std::copysign(std::sqrt(d1 * d1 - a.slope * b.slope), b.step - a.step);
  const double step =
      b.step - (b.step - a.step) * (b.slope + d2 - d1) / (b.slope - a.slope + 2 * d2);
  return std::isfinite(step) ? std::clamp(step, std::min(from, to), std::max(from, to))
                             : (from + to) / 2;
}

}  // namespace

std::optional<double> search_line(const Line& line, const LinePoint& start, double rho,
                                  std::optional<double> curvature) {
  constexpr std::int64_t patience = 20;  // Trials, once one has passed Armijo's test.
  LinePoint low = start;
  std::optional<LinePoint> high;  // With `low`, it brackets an acceptable step.
  double step = 1;
  double last = 0;
  for (std::int64_t k = 0; k < (low.step > 0 ? patience : step_count); ++k) {
    const std::optional<LinePoint> trial = line(step);
    if (!trial) {
      break;
    }
    last = step;
    const LinePoint before = low;
    const bool armijo = trial->value <= start.value + step * rho * start.slope;
    if (!armijo || (low.step > 0 && trial->value >= low.value)) {
      high = trial;
    } else if (!curvature || std::abs(trial->slope) <= -*curvature * start.slope) {
      return step;
    } else {
      if (trial->slope * (high ? high->step - low.step : 1) >= 0) {
        high = low;
      }
      low = *trial;
    }
    const double margin = high ? (high->step - low.step) / 10 : 0;
    step = !curvature ? step / 2
           : high     ? cubic_minimum(low, *high, low.step + margin, high->step - margin)
                      : cubic_minimum(before, low, 2 * step, 10 * step);
  }
  return low.step > 0 && (low.step == last || line(low.step)) ? std::optional(low.step)
                                                              : std::nullopt;
}

std::optional<LinePoint> DriverLine::operator()(double step) {
  const Box& box = cluster->box();
  const at::Tensor straight = w.add(p, step);
  last = face.project(straight);
  if (last.equal(w)) {
    return std::nullopt;
  }
  cluster->move_to(last);
  there = cluster->evaluate();
  there.value += box.value(last);
  const at::Tensor g = box.restricts() ? there.gradient + face.slope : there.gradient;
  const bool bent = box.restricts() && !last.equal(straight);
  const double along = dingo::dot(p, g);
  // Past a wall the slope says little of a better step, so a fall is enough.
  const double end_slope = bent ? 0 : along;
  if (!std::isfinite(along) && !can_go_on(box, w, last, there.gradient)) {
    return LinePoint{step, INFINITY, NAN};
  }
  if (!Rounding(w, f).hides(std::abs(there.value - f))) {
    return LinePoint{step, there.value - f, end_slope};
  }
  // The slopes still measure the change (Hager and Zhang 2005).
  const double twice = bent ? dingo::dot(last - w, face.gradient + g) : step * (slope + end_slope);
  return LinePoint{step, twice / 2, end_slope};
}

}  // namespace dingo
