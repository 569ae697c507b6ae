#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/cluster/examiner.h"

namespace dingo {

/// A point, and what is known there without the Hessian.
struct Vantage {
  at::Tensor w;
  double f = 0;
  at::Tensor gradient;  ///< Without the l1 term.
  Face face;
  at::Tensor noise;       ///< Each row is a change of the gradient with the weights' last digits.
  double negligible = 0;  ///< A fall that is not worth a word.
};

/// The minimum of f's quadratic model within the box, with each curvature taken as positive.
struct Forecast {
  at::Tensor p = {};  ///< The step to it; undefined if the Hessian is not finite.
  double fall = 0;
  bool complete = true;      ///< If not, CG was cut off, and the fall may be larger.
  bool flat = false;         ///< Whether some direction may have no curvature.
  at::Tensor downward = {};  ///< A direction of negative curvature, if one has shown.
  bool level = true;         ///< Whether some single weight may have no curvature at all.
};

/// The examiner must be at the point.
Forecast forecast_from(const Vantage& here, const Problem& problem, Examiner& examiner);

}  // namespace dingo
