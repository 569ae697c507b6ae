#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>

#include "dingo/cluster/cluster.h"

// What a line search can ask the workers about the steps 1, 1/2, ... from their current point w.

namespace dingo {

/// The answers of one of the tasks below, which are fetched when they are first needed: a few
/// steps in one exchange, and all the smaller ones in a second.
class TrialSteps {
 public:
  /// `offered` is the number of steps in the first exchange.
  TrialSteps(Cluster& cluster, Task task, at::Tensor p, std::int64_t offered)
      : cluster_(&cluster), task_(task), p_(std::move(p)), offered_(offered) {}

  /// For the step 2^-k. No larger step may be asked for than the first one that was.
  double number(std::int64_t k);
  at::Tensor vector(std::int64_t k);
  const Message& last_reply() const { return reply_; }
  /// Takes a reply for the steps from 2^-first to before 2^-end that came with another exchange.
  void adopt(std::int64_t first, std::int64_t end, const Message& reply);

 private:
  void fetch(std::int64_t k);

  Cluster* cluster_;
  Task task_;
  at::Tensor p_;
  std::int64_t offered_;
  std::int64_t end_ = 0;
  std::map<std::int64_t, double> numbers_;
  std::map<std::int64_t, at::Tensor> vectors_;
  Message reply_;
};

/// f after each step.
Message trial_values(Workers& workers, const Message& in);
/// The gradient after each step.
Message trial_gradients(Workers& workers, const Message& in);

// The next two stay accurate when a step changes f, or the gradient, by less than its rounding.
// They refer to w + a p as it is rounded to the type of the weights.

/// The slope of f along p after each step.
Message trial_slopes(Workers& workers, const Message& in);
/// The change in the gradient over each step, and then f and the gradient at w.
Message trial_changes(Workers& workers, const Message& in);
/// The gradients after the steps of the request's first two numbers, and then the changes over
/// those of its other two.
Message trial_gradients_and_changes(Workers& workers, const Message& in);

}  // namespace dingo
