#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>

#include "dingo/derivatives/tuned/kernels.h"

// A worker with s rows and many more features never leaves the span of its rows and the broadcast
// vectors. Let L L^T = X X^T. Then Q = X^T L^-T is an orthonormal basis of the rows, in which the
// worker's problem is the same linear model with the s x s design matrix L. One further coordinate
// for each broadcast vector holds the part outside the rows, where the Hessian is just the shift.

namespace dingo::tuned {

/// L and its inverse in float64, as triangular design matrices.
struct GramFactors {
  at::Tensor lower;
  at::Tensor inverse;
};

/// Whether the row space pays: its factors then take no more room than the rows would as floats.
bool row_space_pays(std::int64_t rows, std::int64_t features);

/// Nothing if the rows are so nearly dependent that `dtype` could not resolve their coordinates.
std::optional<GramFactors> factor_gram(const at::Tensor& rows, const Design& x,
                                       at::ScalarType dtype);

}  // namespace dingo::tuned
