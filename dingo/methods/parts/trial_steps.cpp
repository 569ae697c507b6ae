#include "dingo/methods/parts/trial_steps.h"

#include <ATen/ATen.h>
#include <c10/util/ScopeExit.h>

#include <algorithm>
#include <cmath>

#include "dingo/methods/parts/batched_search.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// All of them, unless the request has numbers.
std::vector<double> steps_asked(const Message& in) {
  const std::int64_t first = in.numbers.empty() ? 0 : std::lround(in.numbers[0]);
  const std::int64_t last = in.numbers.empty() ? step_count : std::lround(in.numbers[1]);
  std::vector<double> steps;
  for (std::int64_t halvings = first; halvings < last; ++halvings) {
    steps.push_back(step_size(halvings));
  }
  return steps;
}

}  // namespace

void TrialSteps::fetch(std::int64_t k) {
  if (k < end_) {
    return;
  }
  const std::int64_t first = end_ == 0 ? k : end_;
  const std::int64_t end = end_ == 0 ? std::min(k + offered_, step_count) : step_count;
  Message request = message({p_});
  if (end - first < step_count) {
    request.numbers = {static_cast<double>(first), static_cast<double>(end)};
  }
  adopt(first, end, cluster_->exchange(task_, request));
}

void TrialSteps::adopt(std::int64_t first, std::int64_t end, const Message& reply) {
  end_ = end;
  reply_ = reply;
  for (std::int64_t k = first; k < end; ++k) {
    numbers_[k] = k - first < std::ssize(reply.numbers) ? reply.numbers[k - first] : NAN;
    vectors_[k] = reply.vectors.defined() ? reply[k - first] : at::Tensor();
  }
}

double TrialSteps::number(std::int64_t k) {
  fetch(k);
  return numbers_.at(k);
}

at::Tensor TrialSteps::vector(std::int64_t k) {
  fetch(k);
  return vectors_.at(k);
}

Message trial_values(Workers& workers, const Message& in) {
  return workers.along(in[0], steps_asked(in), false);
}

Message trial_gradients(Workers& workers, const Message& in) {
  const std::vector<double> steps = steps_asked(in);
  // A few at a time, since in float64 all of them could take more room than the data.
  const std::int64_t count = std::ssize(steps);
  const std::int64_t together = std::max<std::int64_t>(1, (1 << 22) / in.vectors.numel());
  Message reply{in.vectors.new_empty({count, in.vectors.numel()})};
  for (std::int64_t k = 0; k < count; k += together) {
    const auto some = std::span(steps).subspan(k, std::min(together, count - k));
    reply.vectors.slice(0, k, k + together).copy_(workers.along(in[0], some, true).vectors);
  }
  return reply;
}

Message trial_slopes(Workers& workers, const Message& in) {
  const at::Tensor p = in[0].to(at::kDouble);
  Message reply;
  for (const double step : steps_asked(in)) {
    const at::Tensor g = workers.value_and_gradient_at(workers.point().add(in[0], step))[0];
    reply.numbers.push_back(dingo::dot(g, p));
  }
  return reply;
}

// g(w + s) - g(w) is the integral of H s along the step. The midpoint rule errs by O(|s|^3), and
// the rounding of a product shrinks with s, as that of two gradients does not.
Message trial_changes(Workers& workers, const Message& in) {
  const at::Tensor w = workers.point();
  const auto [g, f] = workers.value_and_gradient();
  const auto back = c10::make_scope_exit([&] { workers.move_to(w); });
  std::vector<at::Tensor> rows;
  for (const double step : steps_asked(in)) {
    const at::Tensor s = w.add(in[0], step) - w;
    if (!s.any().item<bool>()) {
      rows.push_back(at::zeros_like(g));
      continue;
    }
    workers.move_to(w.add(s, 0.5));
    workers.value_and_gradient();  // Which finds whether the model refuses the point.
    rows.push_back(workers.hessian_products(s.unsqueeze(0)));
  }
  rows.push_back(g);
  return message(rows, f);
}

Message trial_gradients_and_changes(Workers& workers, const Message& in) {
  const Message gradients = trial_gradients(workers, in);
  const Message changes = trial_changes(workers, {in.vectors, {in.numbers[2], in.numbers[3]}});
  return message({gradients.vectors, changes.vectors}, changes.numbers);
}

}  // namespace dingo
