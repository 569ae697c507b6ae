#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

#include "dingo/derivatives/kronecker/factor_layout.h"
#include "dingo/run/state.h"

namespace dingo {

/// The driver's Kronecker-factored Gauss-Newton matrix, with damping. A layer's block is
/// (G + r / pi I) x (A + r pi I), where r^2 is the damping, and pi^2 is the mean diagonal of A over
/// that of G (Martens and Grosse 2015). All other weights have a diagonal. It does not wait for the
/// device.
class KroneckerModel {
 public:
  /// Keeps newly received factors in the state. Those of fixed inputs stay if they are left out.
  static void renew(State& state, const FactorLayout& layout, const at::Tensor& factors);

  /// From the state. r^2 is `l2`, plus `damping` times the greatest curvature that the loss has had
  /// at the last layer's outputs, or 300 times its present one if that is less. Factors that are
  /// not `exact` may be indefinite, and then get the absolute values of their eigenvalues.
  KroneckerModel(const State& state, const FactorLayout& layout, double damping, double l2,
                 bool exact);

  bool is_of(const State& state) const;
  /// Its inverse times a vector like the weights.
  at::Tensor solve(const at::Tensor& v) const;

 private:
  struct Roots {
    at::Tensor a;
    at::Tensor g;
  };

  const FactorLayout* layout_;
  at::Tensor factors_;
  std::vector<Roots> roots_;  ///< Cholesky's, of each block.
  at::Tensor diagonal_;
};

}  // namespace dingo
