#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

namespace dingo {

/// The tensors, each flattened in row-major order, as one new vector.
at::Tensor joined(const std::vector<at::Tensor>& parts);

/// Views of `vector` with the shapes of `parts`. Throws InputError if the sizes differ.
std::vector<at::Tensor> split_like(const at::Tensor& vector, const std::vector<at::Tensor>& parts);

}  // namespace dingo
