#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <string>
#include <vector>

#include "dingo/cluster/cluster.h"

namespace dingo {

/// Questions the workers after a method has ended, to say why. Like the observer it bypasses the
/// ledger. A point is projected into the box. A value has the l1 term, and a gradient has not.
class Examiner {
 public:
  Examiner(const Problem& problem, Channel& channel, Workers& workers);

  ValueAndGradient evaluate(const at::Tensor& w) { return evaluate_each({w})[0]; }
  /// In one exchange.
  std::vector<ValueAndGradient> evaluate_each(Tensors points);
  void move_to(const at::Tensor& w);
  /// The Hessian there times a vector, or each row of a matrix, in float64. It is the identity
  /// wherever `free` is defined and 0.
  at::Tensor product(const at::Tensor& v, const at::Tensor& free = {});
  /// The whole of it, in float64.
  at::Tensor matrix();
  /// Where the loss or its gradient is not finite at the start, in words; empty if no term's is.
  std::string broken_row();
  /// The mean of each feature's square over the training rows, in float64.
  at::Tensor mean_squares();
  /// Throws what the model has thrown at the method's trial points since the last iterate, if any.
  void raise_refusal();

 private:
  const Problem* problem_;
  Channel* channel_;
  std::int64_t evaluate_;
  std::int64_t move_;
  std::int64_t multiply_;
  std::int64_t squares_;
  std::int64_t matrix_;
  std::int64_t raise_;
  std::int64_t search_;
};

}  // namespace dingo
