#include "dingo/methods/line_search.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/methods/trial_steps.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// A step that promises a fall of more than this many times the rounding needs no closer look. If
/// it only just passes or fails, half of it passes clearly.
constexpr double clear_fall = 16;
/// The steps that a closer look takes in at first.
constexpr std::int64_t closer_steps = 4;

/// How much rounding may change |g|^2. Rounding the weights moves each by up to epsilon times
/// itself, and so |g|^2 by about Hg.(epsilon w). The sums over features err in the same way.
double rounding_of_square(const at::Tensor& w, const at::Tensor& g, const at::Tensor& hg) {
  const double by_weights = hg.defined() ? dingo::norm(hg * w) : 0;
  return rounding_unit(g.scalar_type()) * (1000 * dingo::dot(g, g) + 8 * by_weights);
}

/// Whether the changes in f after a step and half of it lie on a parabola with this slope at 0, as
/// they would not if they were mostly rounding. Within f's last digit, they could by chance.
bool on_parabola(double f, double step, double slope, double whole, double half) {
  const double last_digit = rounding_unit(at::kDouble) * std::abs(f);
  return std::abs(half - (step * slope + whole) / 4) + last_digit <= -step * slope / 64;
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
      values_(cluster.add_task(trial_values)),
      slopes_(cluster.add_task(trial_slopes)) {}

Step ValueSearch::step(State& state, const ValueAndGradient& here, const at::Tensor& p) {
  const double slope = dingo::dot(p, here.gradient);
  const double rounding = 4 * rounding_unit(p.scalar_type()) * std::abs(here.value);
  const bool lazy = trial_steps_ < step_count;
  TrialSteps values(*cluster_, values_, p, lazy ? lazy_offer(state, trial_steps_) : step_count);
  TrialSteps slopes(*cluster_, slopes_, p, closer_steps);
  const auto change = [&](std::int64_t k) { return values.number(k) - here.value; };
  for (std::int64_t k = 0; k < step_count && slope < 0; ++k) {
    const double step = step_size(k);
    const double bound = step * rho_ * slope;
    if (!(change(k) <= bound + rounding)) {
      continue;
    }
    const at::Tensor next = state.w.add(p, step);
    if (next.equal(state.w)) {
      break;  // It would pass by rounding alone.
    }
    bool passed = change(k) <= bound;
    const std::int64_t pair = std::max<std::int64_t>(k - 1, 0);
    if (change(k) >= bound - rounding && -step * slope <= clear_fall * rounding &&
        k + 1 < step_count &&
        !on_parabola(here.value, step_size(pair), slope, change(pair), change(pair + 1))) {
      // The trapezoid rule, as in Hager and Zhang (2005). It needs slopes that lie on a line.
      passed = step * (slope + slopes.number(k)) / 2 <= bound;
      if (passed && !(std::abs(slope - 2 * slopes.number(k + 1) + slopes.number(k)) < -slope / 4)) {
        break;
      }
    }
    if (passed) {
      state.w = next;
      if (lazy) {
        remember_step(state, k);
      }
      return {.size = step};
    }
  }
  return no_step_found("objective");
}

GradientSearch::GradientSearch(Cluster& cluster, double rho)
    : cluster_(&cluster),
      rho_(rho),
      gradients_(cluster.add_task(trial_gradients)),
      changes_(cluster.add_task(trial_changes)),
      both_(cluster.add_task(trial_gradients_and_changes)) {}

std::optional<GradientSearch::Accepted> GradientSearch::search(const at::Tensor& w,
                                                               const at::Tensor& g,
                                                               const at::Tensor& p, double slope,
                                                               std::int64_t offered) {
  return search(w, g, p, slope, offered, {}, false);
}

std::optional<GradientSearch::Accepted> GradientSearch::search(const at::Tensor& w,
                                                               const at::Tensor& g,
                                                               const at::Tensor& p, double slope,
                                                               std::int64_t offered,
                                                               const at::Tensor& hg, bool decided) {
  const double before = dingo::dot(g, g);
  const double rounding = rounding_of_square(w, g, hg);
  TrialSteps gradients(*cluster_, gradients_, p, offered);
  TrialSteps changes(*cluster_, changes_, p, closer_steps);
  std::int64_t unclear = 0;  // The first step that may need a closer look.
  while (unclear < step_count && -2 * step_size(unclear) * slope > clear_fall * rounding) {
    ++unclear;
  }
  if (const std::int64_t first = std::min(offered, step_count); decided && unclear < first) {
    const std::int64_t end = std::min(first, unclear + 3 * closer_steps);
    const Message both = cluster_->exchange(
        both_, message({p}, {0, static_cast<double>(first), static_cast<double>(unclear),
                             static_cast<double>(end)}));
    gradients.adopt(0, first, {both.vectors.slice(0, 0, first)});
    changes.adopt(unclear, end, {both.vectors.slice(0, first), both.numbers});
  }

  for (std::int64_t k = 0; k < step_count; ++k) {
    const double bound = std::min(2 * step_size(k) * rho_ * slope, 0.0);
    const at::Tensor trial = gradients.vector(k);
    const double seen = dingo::dot(trial, trial) - before;
    const bool clear = seen < bound - rounding;
    if (!clear && (k < unclear || !(seen <= bound + rounding))) {
      continue;
    }
    const at::Tensor next = w.add(p, step_size(k));
    if (next.equal(w)) {
      break;
    }
    if (clear) {
      return Accepted{k, next, trial.clone()};
    }

    // |g + d|^2 - |g|^2, from the difference d itself.
    const at::Tensor d = changes.vector(k);
    const auto [f, fresh] = changes.origin();
    const double change = 2 * dingo::dot(fresh, d) + dingo::dot(d, d);
    if (change < bound && std::abs(change - seen) <= rounding) {
      const at::Tensor after = fresh + d;
      const double curvature = hg.defined() ? dingo::norm(hg) / std::sqrt(before)
                                            : dingo::norm(d) / dingo::norm(next - w);
      if (std::sqrt(before) < std::max(4 * dingo::norm(after - trial),
                                       rounding_of_rows(g.scalar_type(), f, curvature))) {
        break;  // The gradient is mostly rounding.
      }
      return Accepted{k, next, after, std::sqrt(1 + change / dingo::dot(fresh, fresh))};
    }
  }
  return std::nullopt;
}

bool GradientSearch::passes(const at::Tensor& g, const at::Tensor& trial, double step,
                            double slope) const {
  const double bound = std::min(2 * step * rho_ * slope, 0.0);
  return dingo::dot(trial, trial) - dingo::dot(g, g) < bound - rounding_of_square({}, g, {});
}

}  // namespace dingo
