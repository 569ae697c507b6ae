#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/problem/problem.h"

// Whole Hessians, as messages carry them and as the driver solves with them.

namespace dingo {

/// The lower triangle of each matrix in the last two dimensions, row by row.
at::Tensor lower_triangle(const at::Tensor& matrices);
/// The inverse, for one matrix.
at::Tensor symmetric_from(const at::Tensor& triangle);

/// s, such that s_i H_ij s_j has a diagonal of 1 and -1. Where the diagonal is 0, s is the least of
/// the others.
at::Tensor unit_scaling(const at::Tensor& hessian);

/// Throws InputError, with the size, unless this rank has room to form and factor the Hessian.
void require_room_for_hessian(const Problem& problem);

}  // namespace dingo
