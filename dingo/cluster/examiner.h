#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/cluster/cluster.h"

namespace dingo {

/// Questions the workers after a method has ended, to say why. Like the observer it bypasses the
/// ledger. Vectors have the type of the weights. A point is projected into the box, a gradient is
/// the least subgradient, and the Hessian is the identity in the weights that a wall holds.
class Examiner {
 public:
  Examiner(const Problem& problem, Channel& channel, Workers& workers);

  ValueAndGradient evaluate(const at::Tensor& w) { return evaluate_each({w})[0]; }
  /// In one exchange.
  std::vector<ValueAndGradient> evaluate_each(Tensors points);
  void move_to(const at::Tensor& w);
  /// The Hessian there times `v`.
  at::Tensor product(const at::Tensor& v);
  /// The whole of it, in float64.
  at::Tensor matrix();
  /// The mean of each feature's square over the training rows, in float64.
  at::Tensor mean_squares();
  /// Throws what the model has thrown at the method's trial points since the last iterate, if any.
  void raise_refusal();

 private:
  const Box* box_;
  at::Tensor free_;
  Channel* channel_;
  std::int64_t evaluate_;
  std::int64_t move_;
  std::int64_t multiply_;
  std::int64_t squares_;
  std::int64_t matrix_;
  std::int64_t raise_;
};

}  // namespace dingo
