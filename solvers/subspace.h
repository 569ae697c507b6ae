#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

namespace dingo {

/// An orthonormal basis of the rows of `vectors`, leaving out those of which the earlier ones leave
/// no more than `least_share`.
std::vector<at::Tensor> orthonormal_basis(const at::Tensor& vectors, double least_share);

/// m(c) = g.c + c.Hc / 2 + sigma |c|^3 / 3 in a few dimensions, in float64 on the host.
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

}  // namespace dingo
