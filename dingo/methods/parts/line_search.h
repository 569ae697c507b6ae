#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <optional>

#include "dingo/cluster/cluster.h"

// The one line search. A method gives it a Line, which says how a trial step is measured:
// DriverLine by an exchange for each step, and those of batched_search.h by one exchange for many.
// Those know only the steps 1, 1/2, ... and no slopes, so they suit only a search without
// `curvature`. They also apply Armijo's bound, to see where rounding could decide it.

namespace dingo {

/// The change in f since step 0, and its slope, at a step along a direction.
struct LinePoint {
  double step = 0;
  double value = 0;
  double slope = 0;
};

/// Evaluates a step; empty if it is too small to move the point.
using Line = std::function<std::optional<LinePoint>(double step)>;

/// The step that it accepts, which is the last one that it evaluated.
///
/// Without `curvature` that is the largest of 1, 1/2, ... that passes Armijo's test. With it, the
/// step also has |slope| <= curvature |slope at 0|: the strong Wolfe conditions, by Algorithms 3.5
/// and 3.6 of Nocedal and Wright with cubic interpolation. If rounding or a kink leaves no such
/// step, it is the lowest one that passed Armijo's test.
std::optional<double> search_line(const Line& line, const LinePoint& start, double rho,
                                  std::optional<double> curvature = std::nullopt);

/// The change in f along `p` from `w`, which bends along the walls of the face.
struct DriverLine {
  Cluster* cluster;
  Face face;
  at::Tensor w;
  double f;
  at::Tensor p;
  double slope;  ///< At `w`.

  std::optional<LinePoint> operator()(double step);

  at::Tensor last = {};         ///< The point of the last trial.
  ValueAndGradient there = {};  ///< Its value has the l1 term.
};

}  // namespace dingo
