#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>

// The eigenpairs of largest size, for a batch of symmetric matrices in step, in float64.

namespace dingo {

struct Eigenpairs {
  at::Tensor values;   ///< batch x count, the largest in size first.
  at::Tensor vectors;  ///< batch x count x n.
};

/// By Lanczos steps with full reorthogonalisation, until every residual is within `tolerance` of
/// its matrix's largest eigenvalue. `times` multiplies each row of a tensor like `like` by its
/// matrix.
Eigenpairs leading_eigenpairs(const std::function<at::Tensor(const at::Tensor&)>& times,
                              const at::Tensor& like, std::int64_t count, double tolerance);

/// For finite matrices, batch x n x n. Small ones are decomposed whole.
Eigenpairs leading_eigenpairs(const at::Tensor& matrices, std::int64_t count);

}  // namespace dingo
