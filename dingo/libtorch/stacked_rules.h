#pragma once

#include <ATen/core/Tensor.h>
#include <ATen/core/ivalue.h>

#include <string>
#include <vector>

// Operations for which LibTorch's vmap, or its derivatives, would loop over the workers. Each takes
// an operation's arguments, and gives an undefined tensor for a case that it leaves to vmap.

namespace dingo {

/// A loss on class numbers, within vmap.
at::Tensor class_loss(const std::string& name, const std::vector<c10::IValue>& arguments);

/// A convolution, whose input, weight and bias all have the workers as a further first dimension.
at::Tensor stacked_convolution(const std::vector<c10::IValue>& arguments);

}  // namespace dingo
