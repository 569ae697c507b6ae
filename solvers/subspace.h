#pragma once

#include <ATen/core/Tensor.h>
#include <functional>
#include <vector>

// Models of a matrix in a few directions.

namespace dingo {

/// An orthonormal basis of the rows of `vectors`, leaving out those of which the earlier ones leave
/// no more than `least_share`.
std::vector<at::Tensor> orthonormal_basis(const at::Tensor& vectors, double least_share);

/// m(c) = g.c + c.Hc / 2 + sigma |c|^3 / 3, in float64. It decomposes H on its device.
class CubicModel {
 public:
  CubicModel(const at::Tensor& g, const at::Tensor& h);

  struct Minimum {
    at::Tensor c;
    double length = 0;
    double fall = 0;  ///< Of the quadratic part.
  };
  /// The global minimiser, which solves (H + sigma |c| I) c = -g with that matrix positive
  /// semidefinite (Cartis, Gould and Toint 2011, Theorem 3.1).
  Minimum minimum(double sigma) const;

 private:
  std::vector<double> eigenvalues_;
  at::Tensor eigenvectors_;
  std::vector<double> g_;  ///< In the eigenvectors' basis.
};

/// Nystrom's approximation of a positive semidefinite matrix A, which is Y' (Q Y')^+ Y for Y = Q A.
/// Q is an orthonormal basis of the rows of `directions`, and `times` multiplies rows by A in
/// float64. The result's rows are sqrt(eigenvalue) eigenvector, the least first. Eigenvalues of Q
/// Y' below `noise` times the largest count as 0, as do products that are not finite.
at::Tensor nystrom_sketch(const std::function<at::Tensor(const at::Tensor&)>& times,
                          const at::Tensor& directions, double noise);

}  // namespace dingo
