#include "dingo/methods/driver_search.h"

#include <algorithm>
#include <cmath>

#include "dingo/methods/line_search.h"

namespace dingo {
namespace {

bool falls_enough(const LinePoint& trial, const LinePoint& start, double rho) {
  return trial.value <= start.value + trial.step * rho * start.slope;
}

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

std::optional<double> backtrack(const Line& line, const LinePoint& start, double rho) {
  for (std::int64_t k = 0; k < step_count; ++k) {
    const std::optional<LinePoint> trial = line(step_size(k));
    if (!trial) {
      break;
    }
    if (falls_enough(*trial, start, rho)) {
      return trial->step;
    }
  }
  return std::nullopt;
}

std::optional<double> strong_wolfe(const Line& line, const LinePoint& start, double rho,
                                   double curvature) {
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
    if (!falls_enough(*trial, start, rho) || (low.step > 0 && trial->value >= low.value)) {
      high = trial;
    } else if (std::abs(trial->slope) <= -curvature * start.slope) {
      return step;
    } else {
      if (trial->slope * (high ? high->step - low.step : 1) >= 0) {
        high = low;
      }
      low = *trial;
    }
    const double margin = high ? (high->step - low.step) / 10 : 0;
    step = high ? cubic_minimum(low, *high, low.step + margin, high->step - margin)
                : cubic_minimum(before, low, 2 * step, 10 * step);
  }
  return low.step > 0 && (low.step == last || line(low.step)) ? std::optional(low.step)
                                                              : std::nullopt;
}

}  // namespace dingo
