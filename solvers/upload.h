#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>

namespace dingo {

/// A copy of the numbers with the given type and device. Unlike `Tensor::to`, it does not wait for
/// the device.
at::Tensor upload(std::span<const double> values, const at::TensorOptions& options);
at::Tensor upload(std::span<const std::int64_t> values, at::Device device);

}  // namespace dingo
