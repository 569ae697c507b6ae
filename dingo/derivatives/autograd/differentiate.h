#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

namespace dingo {

enum class GraphUse : std::uint8_t { free, keep, extend };

/// The gradient of the sum of outputs[k].seeds[k]. An output that is constant and a parameter that
/// is not used both contribute zeros.
std::vector<at::Tensor> differentiate(const std::vector<at::Tensor>& outputs,
                                      const std::vector<at::Tensor>& seeds,
                                      const std::vector<at::Tensor>& parameters, GraphUse use);

}  // namespace dingo
