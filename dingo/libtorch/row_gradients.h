#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

namespace dingo {

/// One backward pass that keeps the rows apart. Adds to row i of `out` the gradient of
/// output[i].seed[i] by the parameters, where the rows run along `dim` of the output.
///
/// It tells a tensor's rows by its shape, and takes them to be independent. So it can be wrong, and
/// the caller must test its result. False if it finds that it cannot go on.
bool add_row_gradients(const at::Tensor& output, const at::Tensor& seed, std::int64_t dim,
                       const std::vector<at::Tensor>& parameters, const at::Tensor& out);

}  // namespace dingo
