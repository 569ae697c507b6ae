#pragma once

#include <ATen/core/Tensor.h>

// Symmetric matrices as messages carry them.

namespace dingo {

/// The lower triangle of each matrix in the last two dimensions, row by row.
at::Tensor lower_triangle(const at::Tensor& matrices);
/// The inverse, for one matrix.
at::Tensor symmetric_from(const at::Tensor& triangle);

}  // namespace dingo
