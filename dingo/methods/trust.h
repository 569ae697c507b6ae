#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/methods/state.h"
#include "dingo/methods/subspace.h"

namespace dingo {

/// The rule by which steps from a cubic model are taken or refused, and its weight sigma follows
/// (Cartis, Gould and Toint 2011). It keeps its numbers in the state.
class TrustRule {
 public:
  static void begin(State& state, double sigma, double gradient_norm);

  /// For steps from a point where the objective is `f`.
  TrustRule(State& state, double f);

  double sigma() const { return *sigma_; }
  /// Raises sigma to `least` if it is nearly 0, as it is while steps are whole.
  void require_sigma(double least) { *sigma_ = *sigma_ > 1e-99 ? *sigma_ : least; }
  /// Whether a fall is too small to show in f.
  bool hides(double fall) const { return fall <= rounding_; }
  /// Judges the step `p`, from the gradient `g` to a point with the given value and gradient.
  bool accepts(const CubicModel::Minimum& step, const at::Tensor& p, const at::Tensor& g,
               double f_there, const at::Tensor& g_there);

 private:
  bool confirms(bool hidden, double ratio, double gradient_norm);

  State* state_;
  double* sigma_;
  double f_;
  double rounding_;
};

}  // namespace dingo
