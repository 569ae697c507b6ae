#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

namespace dingo {

/// Reads the graph of a scalar loss. If its last steps only square some tensors and then add them
/// up with constant factors, these are the residuals: the tensors, scaled so that their squares sum
/// to the loss, with their graphs. Otherwise there are none.
std::vector<at::Tensor> residuals_of(const at::Tensor& loss);

/// How many numbers those residuals have; 0 if there are none, or the loss has a constant besides.
std::int64_t residual_count(const at::Tensor& loss);

}  // namespace dingo
