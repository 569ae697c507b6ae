#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

namespace dingo {

/// The entries of a tensor, on the host.
std::vector<double> to_numbers(const at::Tensor& values);

}  // namespace dingo
