#pragma once

#include <ATen/core/Tensor.h>

// Arithmetic on contiguous vectors of one size, type and device. On the CPU these skip LibTorch's
// dispatcher, which costs more than the arithmetic on the short vectors of a small shard.

namespace dingo {

/// x.y, accumulated in float64. Waits for the device.
double dot(const at::Tensor& x, const at::Tensor& y);
double norm(const at::Tensor& x);
/// y = a x + b y. With b = 0 the old contents of `y` are not read.
void axpby(double a, const at::Tensor& x, double b, const at::Tensor& y);
void set_zero(const at::Tensor& x);

}  // namespace dingo
