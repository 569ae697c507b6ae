#pragma once

#include <ATen/core/Tensor.h>

#include <optional>
#include <string>
#include <vector>

#include "dingo/core/options.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// What the objective means, where its formula cannot tell.
struct ErrorOptions {
  std::string kind = "auto";
  std::optional<double> sigma = std::nullopt;
  std::string counts = "auto";

  void describe(OptionVisitor& visitor);
};

struct StandardErrors {
  at::Tensor values;  ///< One for each weight, in float64 on the host; NaN if there are none.
  std::vector<std::string> caveats;  ///< What makes them doubtful, such as a penalty.
  double objective = 0;
  at::Tensor covariance = {};  ///< The matrix whose diagonal is their squares.
  std::string kind = {};       ///< As it was used: "squares", "likelihood" or "sandwich".
  std::string formula = {};    ///< The same for a reader.
};

/// The weights' standard errors at `w`. Collective: rank 0's `w` counts, and every rank gets the
/// result. Throws InputError if the Hessian will not fit, or if the options do not suit the terms.
StandardErrors standard_errors(const Problem& problem, const at::Tensor& w,
                               const ErrorOptions& options);
StandardErrors standard_errors(const Problem& problem, const at::Tensor& w);

}  // namespace dingo
