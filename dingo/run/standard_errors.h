#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

#include "dingo/problem/problem.h"

namespace dingo {

struct StandardErrors {
  at::Tensor values;  ///< One for each weight, in float64 on the host; NaN if there are none.
  std::vector<std::string> caveats;  ///< What makes them meaningless, such as a penalty.
  double objective = 0;
};

/// The root of the diagonal of (n H)^-1 at `w`, for a loss that is a mean negative log-likelihood.
/// If the loss is a sum of squared residuals, it is that of s^2 (J'J)^-1, where s^2 is
/// their sum over their number less the number of weights. Collective: rank 0's `w` counts, and
/// every rank gets the result. Throws InputError if the Hessian will not fit.
StandardErrors standard_errors(const Problem& problem, const at::Tensor& w);

}  // namespace dingo
