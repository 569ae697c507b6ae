#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

#include "dingo/run/errors/curvature.h"

// The usual formulas. Each gives the covariance as W A W', where W is the InverseRoot.

namespace dingo {

struct Spread {
  at::Tensor middle = {};  ///< A; undefined if there is none, and a caveat then says why.
  std::string formula = {};
};

/// For squares. `loss` is the objective without its l2 and l1 terms, and serves if a penalty has
/// left `squares` empty. Collective.
Spread spread_of_squares(const at::Tensor& w, const at::Tensor& root,
                         const std::vector<TermSquares>& squares, double loss,
                         const Problem& problem, const Evidence& evidence,
                         const ErrorOptions& options, std::vector<std::string>& caveats);

/// For a negative log-likelihood. Collective.
Spread spread_of_likelihood(const at::Tensor& w, const at::Tensor& root, const Problem& problem,
                            const Evidence& evidence);

}  // namespace dingo
