#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

#include "dingo/run/errors/spread.h"

// The sandwich estimate H^-1 B H^-1 (White 1980), where B sums the outer products of the rows' own
// gradients. It needs only that the rows are independent. Both functions are collective.

namespace dingo {

Spread spread_of_rows(const at::Tensor& w, const at::Tensor& root, const Problem& problem,
                      const Evidence& evidence, std::vector<std::string>& caveats);

/// Says so if the sandwich differs from the `usual` estimate by more than chance explains.
std::string disagreement(const Spread& usual, const at::Tensor& w, const at::Tensor& root,
                         const Problem& problem, const Evidence& evidence);

}  // namespace dingo
