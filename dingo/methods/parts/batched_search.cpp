#include "dingo/methods/parts/batched_search.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/methods/parts/line_search.h"
#include "dingo/methods/parts/rounding.h"
#include "dingo/methods/parts/trial_steps.h"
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

std::int64_t halvings_of(double step) {
  TORCH_CHECK(step == std::exp2(std::ilogb(step)), "a batched search has no step of ", step);
  return -std::ilogb(step);
}

/// Of |g|^2, where `slope` is p.Hg. It is never taken to rise.
double slope_of_square(double slope) {
  return std::min(2 * slope, 0.0);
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
  const double rounding = Rounding(state.w, here.value).least;
  const bool lazy = trial_steps_ < step_count;
  TrialSteps values(*cluster_, values_, p, lazy ? lazy_offer(state, trial_steps_) : step_count);
  TrialSteps slopes(*cluster_, slopes_, p, closer_steps);
  const auto change = [&](std::int64_t k) { return values.number(k) - here.value; };
  bool by_slopes = false;
  const Line line = [&](double step) -> std::optional<LinePoint> {
    const std::int64_t k = halvings_of(step);
    const std::int64_t pair = std::max<std::int64_t>(k - 1, 0);
    const double excess = change(k) - step * rho_ * slope;
    if (excess <= rounding && state.w.add(p, step).equal(state.w)) {
      return std::nullopt;  // It would pass by rounding alone.
    }
    by_slopes = std::abs(excess) <= rounding && -step * slope <= clear_fall * rounding &&
                k + 1 < step_count &&
                !on_parabola(here.value, step_size(pair), slope, change(pair), change(pair + 1));
    // The trapezoid rule, as in Hager and Zhang (2005).
    return LinePoint{step, by_slopes ? step * (slope + slopes.number(k)) / 2 : change(k)};
  };
  const std::optional<double> step =
      slope < 0 ? search_line(line, {0, 0, slope}, rho_) : std::nullopt;
  const std::int64_t k = halvings_of(step.value_or(1));
  // That rule needs slopes that lie on a line.
  if (!step || (by_slopes &&
                !(std::abs(slope - 2 * slopes.number(k + 1) + slopes.number(k)) < -slope / 4))) {
    return no_step_found("objective");
  }
  state.w = state.w.add(p, *step);
  if (lazy) {
    remember_step(state, k);
  }
  return {.size = step};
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

  std::optional<double> change;  // Of the last step, if it has had a closer look.
  const Line line = [&](double step) -> std::optional<LinePoint> {
    const std::int64_t k = halvings_of(step);
    const double bound = step * rho_ * slope_of_square(slope);
    const double seen = dingo::dot(gradients.vector(k), gradients.vector(k)) - before;
    const bool clear = seen < bound - rounding;
    change.reset();
    if (!clear && (k < unclear || !(seen <= bound + rounding))) {
      return LinePoint{step, INFINITY};
    }
    if (w.add(p, step).equal(w)) {
      return std::nullopt;
    }
    if (clear) {
      return LinePoint{step, seen};
    }
    // |g + d|^2 - |g|^2, from the difference d itself.
    const at::Tensor d = changes.vector(k);
    change = 2 * dingo::dot(changes.last_reply()[-1], d) + dingo::dot(d, d);
    return LinePoint{step,
                     *change < 0 && std::abs(*change - seen) <= rounding ? *change : INFINITY};
  };
  const std::optional<double> step = search_line(line, {0, 0, slope_of_square(slope)}, rho_);
  if (!step) {
    return std::nullopt;
  }
  const std::int64_t k = halvings_of(*step);
  const at::Tensor next = w.add(p, *step);
  if (!change) {
    return Accepted{k, next, gradients.vector(k).clone()};
  }
  const at::Tensor d = changes.vector(k);
  const at::Tensor fresh = changes.last_reply()[-1];
  const at::Tensor after = fresh + d;
  const double curvature =
      hg.defined() ? dingo::norm(hg) / std::sqrt(before) : dingo::norm(d) / dingo::norm(next - w);
  const double f = changes.last_reply().numbers[0];
  if (std::sqrt(before) < std::max(4 * dingo::norm(after - gradients.vector(k)),
                                   rounding_of_rows(g.scalar_type(), f, curvature))) {
    return std::nullopt;  // The gradient is mostly rounding.
  }
  return Accepted{k, next, after, std::sqrt(1 + *change / dingo::dot(fresh, fresh))};
}

bool GradientSearch::passes(const at::Tensor& g, const at::Tensor& trial, double step,
                            double slope) const {
  return dingo::dot(trial, trial) - dingo::dot(g, g) <
         step * rho_ * slope_of_square(slope) - rounding_of_square({}, g, {});
}

}  // namespace dingo
