#pragma once

#include <ATen/core/Tensor.h>

#include <functional>

namespace dingo {

/// Nystrom's approximation of a positive semidefinite matrix A, which is Y' (Q Y')^+ Y for Y = Q A.
/// Q is an orthonormal basis of the rows of `directions`, and `times` multiplies rows by A in
/// float64. The result's rows are sqrt(eigenvalue) eigenvector, the least first. Eigenvalues of Q
/// Y' below `noise` times the largest count as 0, as do products that are not finite.
at::Tensor nystrom_sketch(const std::function<at::Tensor(const at::Tensor&)>& times,
                          const at::Tensor& directions, double noise);

}  // namespace dingo
