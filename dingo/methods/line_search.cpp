#include "dingo/methods/line_search.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

Message ask_steps(const at::Tensor& p, std::int64_t first, std::int64_t last) {
  return message({p}, {static_cast<double>(first), static_cast<double>(last)});
}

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

double step_size(std::int64_t halvings) {
  return std::ldexp(1.0, -static_cast<int>(halvings));
}

void describe_rho(OptionVisitor& visitor, double& rho) {
  visitor.number("rho", rho, Range::inside(0, 1), "the line search's sufficient decrease");
}

Step no_step_found(const char* quantity) {
  return Step::failure(Reason::line_search_failed,
                       text("no step from 1 to 2^-", step_count - 1, " lowered the ", quantity));
}

void describe_schedule(OptionVisitor& visitor, std::string& schedule, const std::string& help) {
  visitor.choice("schedule", schedule, {"lazy", "paper"},
                 help + " only when needed; the iterates are the same");
}

void describe_trial_steps(OptionVisitor& visitor, std::int64_t& trial_steps) {
  visitor.count("trial_steps", trial_steps, Range::between(1, step_count),
                "the fewest steps that the lazy schedule offers at first");
}

std::int64_t lazy_offer(State& state, std::int64_t least) {
  return std::min(step_count, std::max<std::int64_t>(least, std::lround(state.numbers["reach"])));
}

void remember_step(State& state, std::int64_t halvings) {
  state.numbers["reach"] = static_cast<double>(halvings + 3);
}

ValueSearch::ValueSearch(Cluster& cluster, double rho, std::int64_t trial_steps)
    : cluster_(&cluster),
      rho_(rho),
      trial_steps_(trial_steps),
      values_(cluster.add_task([](Workers& workers, const Message& in) {
        return workers.along(in[0], steps_asked(in), false);
      })) {}

Step ValueSearch::step(State& state, const ValueAndGradient& here, const at::Tensor& p) {
  const double slope = dingo::dot(p, here.gradient);
  const bool lazy = trial_steps_ < step_count;
  std::vector<double> values =
      cluster_
          ->exchange(values_,
                     lazy ? ask_steps(p, 0, lazy_offer(state, trial_steps_)) : message({p}))
          .numbers;
  for (std::int64_t k = 0; k < step_count && slope < 0; ++k) {
    if (k == std::ssize(values)) {
      const Message rest = cluster_->exchange(values_, ask_steps(p, k, step_count));
      values.insert(values.end(), rest.numbers.begin(), rest.numbers.end());
    }
    if (values[k] <= here.value + step_size(k) * rho_ * slope) {
      const at::Tensor next = state.w.add(p, step_size(k));
      // A step too small to change w passes by rounding alone.
      if (next.equal(state.w)) {
        break;
      }
      state.w = next;
      if (lazy) {
        remember_step(state, k);
      }
      return {.size = step_size(k)};
    }
  }
  return no_step_found("objective");
}

GradientSearch::GradientSearch(Cluster& cluster, double rho)
    : cluster_(&cluster),
      rho_(rho),
      gradients_(cluster.add_task([](Workers& workers, const Message& in) {
        const auto steps = steps_asked(in);
        // A few at a time, since in float64 all of them could take more room than the data.
        const std::int64_t count = std::ssize(steps);
        const std::int64_t together = std::max<std::int64_t>(1, (1 << 22) / in.vectors.numel());
        Message reply{in.vectors.new_empty({count, in.vectors.numel()})};
        for (std::int64_t k = 0; k < count; k += together) {
          const auto some = std::span(steps).subspan(k, std::min(together, count - k));
          reply.vectors.slice(0, k, k + together).copy_(workers.along(in[0], some, true).vectors);
        }
        return reply;
      })) {}

std::optional<GradientSearch::Accepted> GradientSearch::search(const at::Tensor& w,
                                                               const at::Tensor& g,
                                                               const at::Tensor& p, double slope,
                                                               std::int64_t offered) {
  for (std::int64_t first = 0, last = std::min(offered, step_count); first < step_count;
       first = last, last = step_count) {
    const Message trials = cluster_->exchange(gradients_, ask_steps(p, first, last));
    for (std::int64_t k = first; k < last; ++k) {
      const at::Tensor gradient = trials[k - first];
      if (passes(g, gradient, step_size(k), slope)) {
        const at::Tensor next = w.add(p, step_size(k));
        return next.equal(w) ? std::nullopt : std::optional<Accepted>({k, next, gradient.clone()});
      }
    }
  }
  return std::nullopt;
}

bool GradientSearch::passes(const at::Tensor& g, const at::Tensor& trial, double step,
                            double slope) const {
  const double before = dingo::dot(g, g);
  const double after = dingo::dot(trial, trial);
  // For tiny steps the bound rounds to |g|^2, so the decrease is also tested on its own.
  return after <= before + 2 * step * rho_ * slope && after < before;
}

}  // namespace dingo
