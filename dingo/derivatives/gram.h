#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo {

/// The Hessian of a linear model's summed loss on consecutive rows from `begin`, in float64. Its
/// block for the outputs a and b is X' diag(D_ab) X, where X ends in a column of ones if there is
/// an intercept. The curvature D, of any kind but a graph, covers exactly those rows.
at::Tensor gram_hessian(const LinearShape& shape, const StoredRows& stored, std::int64_t begin,
                        const Curvature& curvature);

}  // namespace dingo
