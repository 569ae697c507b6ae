#pragma once

#include <ATen/core/Tensor.h>

#include <span>

#include "dingo/derivatives/shift.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// Some share of the l2 term, (l2/2) |w|^2 over the weights that it covers. The back ends know
/// nothing of it; whatever they compute gets it here.
class Penalty {
 public:
  explicit Penalty(const Problem& problem, double share = 1)
      : weight_(problem.l2 * share), mask_(problem.penalised) {}

  double value(const at::Tensor& w) const;
  /// For each row of `points`, in float64.
  at::Tensor values(const at::Tensor& points) const;
  /// Adds its gradient at each row of `points`, or at their only row, to the rows of `sums`. That
  /// is its Hessian times those vectors too.
  at::Tensor add_gradients(at::Tensor sums, const at::Tensor& points) const;
  /// Adds its values at w + step p, and its gradients there if `gradients` is defined.
  void add_along(const at::Tensor& w, const at::Tensor& p, std::span<const double> steps,
                 std::span<double> values, const at::Tensor& gradients) const;
  /// Its Hessian plus another shift.
  Shift plus(const Shift& other) const;

 private:
  at::Tensor covered(const at::Tensor& vectors) const;

  double weight_;
  at::Tensor mask_;
};

}  // namespace dingo
