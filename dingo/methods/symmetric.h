#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/problem/problem.h"

// Whole Hessians, as the driver solves with them.

namespace dingo {

/// s, such that s_i H_ij s_j has a diagonal of 1 and -1. Where the diagonal is 0, s is the least of
/// the others.
at::Tensor unit_scaling(const at::Tensor& hessian);

/// Throws InputError, with the size, unless this rank has room to form and factor the Hessian.
void require_room_for_hessian(const Problem& problem);

}  // namespace dingo
