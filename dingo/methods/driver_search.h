#pragma once

#include <functional>
#include <optional>

// Line searches that the driver leads, with an exchange for each trial step.

namespace dingo {

/// f and its slope at a step along a direction.
struct LinePoint {
  double step = 0;
  double value = 0;
  double slope = 0;
};

/// Evaluates a step; empty if it is too small to move the point.
using Line = std::function<std::optional<LinePoint>(double step)>;

// Each returns the step that it accepts, which is the last one that it evaluated.

/// The largest of 1, 1/2, ... that passes Armijo's test.
std::optional<double> backtrack(const Line& line, const LinePoint& start, double rho);

/// A step that also has |slope| <= curvature |slope at 0|: the strong Wolfe conditions, by
/// Algorithms 3.5 and 3.6 of Nocedal and Wright with cubic interpolation. If rounding or a kink
/// leaves none, the lowest one that passed Armijo's test.
std::optional<double> strong_wolfe(const Line& line, const LinePoint& start, double rho,
                                   double curvature);

}  // namespace dingo
