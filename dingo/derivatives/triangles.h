#pragma once

#include <ATen/core/Tensor.h>

// Symmetric and triangular matrices as messages carry them.

namespace dingo {

/// The lower triangle of each matrix in the last two dimensions, row by row.
at::Tensor lower_triangle(const at::Tensor& matrices);
/// The inverse.
at::Tensor symmetric_from(const at::Tensor& triangle);
/// The same with zeros below the diagonal.
at::Tensor upper_from(const at::Tensor& triangle);

}  // namespace dingo
