#include "dingo/problem/problem.h"

#include <ATen/ATen.h>

#include "dingo/derivatives/autograd/linear_head.h"

namespace dingo {

void ObjectiveOptions::describe_for_terms(OptionVisitor& visitor) {
  visitor.number("l2", l2, Range::at_least(0),
                 "weight of |w|^2 / 2; if not given, 1/n for a model and 0 for terms");
  visitor.number("l1", l1, Range::at_least(0), "weight of the sum of |w|");
  visitor.number(
      "memory_budget_mb", memory_budget_mb, Range::inside(0, 1e12),
      "the memory for autograd's graphs and the workers' solves; more work is done in parts");
  visitor.flag("penalize_intercept", penalize_intercept,
               "whether l2 and l1 cover the parameters named bias or intercept");
  visitor.choice(
      "derivatives", derivatives, {"auto", "autograd", "tensor"},
      "auto is the fastest path that the model has; tensor is the CUDA path, on any device");
  visitor.choice(
      "mode", mode, {"", "eval", "train"},
      "eval, the default, turns dropout off and fixes batch normalisation; train uses them");
}

void ObjectiveOptions::describe(OptionVisitor& visitor) {
  describe_for_terms(visitor);
  visitor.choice("inputs", inputs, {"auto", "numbers", "integers"},
                 "what the model gets; auto is integers if it runs on nothing else");
  visitor.choice("labels", labels, {"auto", "sorted"},
                 "classes are numbered in the labels' order, but auto keeps their own numbers for "
                 "a model with spare outputs");
  visitor.count(
      "batch_rows", batch_rows, Range::at_least(3),
      "in training mode, the most rows in a fixed batch, if a row's loss depends on the others");
}

bool Problem::convex() const {
  if (const std::optional<LinearForm> form = closed_form()) {
    return form->convex();
  }
  // What a subclass has inherited may not hold for its loss.
  return linear_head && linear_head->steps.empty() && !form_outgrown && model->loss_traits().convex;
}

at::Tensor Problem::penalised_part(const at::Tensor& vectors) const {
  return penalised.defined() ? vectors * penalised : vectors;
}

std::int64_t Problem::memory_budget() const {
  return static_cast<std::int64_t>(options.objective.memory_budget_mb * (1 << 20));
}

std::optional<LinearForm> Problem::closed_form() const {
  return form_outgrown ? std::nullopt : model->linear_form();
}

std::optional<LinearShape> Problem::linear_shape() const {
  if (const std::optional<LinearForm> form = closed_form()) {
    return form->shape();
  }
  return linear_head ? std::optional(linear_head->shape) : std::nullopt;
}

std::string Problem::derivative_path() const {
  const std::string& asked = options.objective.derivatives;
  if (asked == "autograd" || !linear_shape()) {
    return in_step ? "tensor" : "autograd";
  }
  return asked == "auto" && options.device.is_cpu() ? "tuned" : "tensor";
}

}  // namespace dingo
