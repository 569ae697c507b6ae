#include "dingo/baselines/lbfgs.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/baselines/curvature_pairs.h"
#include "dingo/baselines/deflation.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/methods/driver_search.h"
#include "dingo/methods/line_search.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// Whether rounding could account for the gradient at `w`, by the largest curvature that any step
/// `s` has shown in its change `y` of the gradient.
bool may_be_rounding(State& state, const at::Tensor& w, const ValueAndGradient& there,
                     const at::Tensor& s, const at::Tensor& y) {
  double& stiffness = state.numbers["stiffness"];
  stiffness = std::max(stiffness, dingo::norm(y) / dingo::norm(s));
  return dingo::norm(there.gradient) <=
         rounding_unit(w.scalar_type()) * stiffness * dingo::norm(w) +
             rounding_of_rows(w.scalar_type(), there.value, stiffness);
}

/// Gradients that are mostly rounding would go on measuring falls for ever. So within every so many
/// steps, f must fall in its first seven digits or the gradient norm must reach a new low.
bool still_gains(State& state, const ValueAndGradient& there) {
  constexpr double patience = 12;
  double& f = state.numbers.try_emplace("gained/f", INFINITY).first->second;
  double& least = state.numbers.try_emplace("gained/norm", INFINITY).first->second;
  double& waited = state.numbers["gained/since"];
  const double norm = dingo::norm(there.gradient);
  if (f - there.value > 5e-7 * std::abs(there.value) || norm < 0.9 * least) {
    f = std::min(f, there.value);
    least = norm;
    waited = 0;
  }
  return waited++ < patience;
}

}  // namespace

Step Lbfgs::step(State& state) {
  const Box& box = cluster_->box();
  if (state.iteration == 0) {
    cluster_->move_to(state.w);
    const ValueAndGradient first = cluster_->evaluate();
    state.tensors["g"] = first.gradient;
    state.numbers = {{"f", first.value + box.value(state.w)}, {"pairs", 0}};
    if (options_.scale_features) {
      state.tensors["scales"] = feature_scales(*cluster_, squares_, state.w);
    }
    state.tensors["p"] = direction(state);
  }
  const at::Tensor g = state.tensors.at("g");
  const at::Tensor p = state.tensors.at("p");
  const double f = state.numbers.at("f");
  const Face face = face_at(state.w, g);
  const LinePoint start{0, 0, dingo::dot(p, face.gradient)};
  const double rounding = 4 * rounding_unit(g.scalar_type()) * std::abs(f);
  at::Tensor w;
  ValueAndGradient trial;
  const Line line = [&](double size) -> std::optional<LinePoint> {
    const at::Tensor straight = state.w.add(p, size);
    w = face.project(straight);
    if (w.equal(state.w)) {
      return std::nullopt;
    }
    cluster_->move_to(w);
    trial = cluster_->evaluate();
    trial.value += box.value(w);
    const at::Tensor there = box.restricts() ? trial.gradient + face.slope : trial.gradient;
    const bool bent = box.restricts() && !w.equal(straight);
    // Past a wall the slope says little of a better step, so a fall is enough.
    const double slope = bent ? 0 : dingo::dot(p, there);
    // Where rounding hides the change in f, the slopes still measure it (Hager and Zhang 2005).
    const bool hidden = std::abs(trial.value - f) <= rounding;
    const double by_slopes = bent ? dingo::dot(w - state.w, face.gradient + there) / 2
                                  : size * (start.slope + slope) / 2;
    return LinePoint{size, hidden ? by_slopes : trial.value - f, slope};
  };
  const std::optional<double> size =
      options_.line_search == "backtracking"
          ? backtrack(line, start, options_.rho)
          : strong_wolfe(line, start, options_.rho, options_.curvature);
  if (!size) {
    return no_step_found("objective");
  }
  const at::Tensor s = w - state.w;
  const at::Tensor y = trial.gradient - g;
  const ValueAndGradient there{trial.value, face_at(w, trial.gradient).gradient};
  if ((impatient_ || may_be_rounding(state, w, there, s, y)) && !still_gains(state, there)) {
    return Step::failure(Reason::line_search_failed,
                         "the last steps lowered neither the objective nor the gradient norm");
  }
  if (options_.preconditioner.enabled) {
    const double slope_change = dingo::dot(p, trial.gradient) - dingo::dot(p, g);
    options_.preconditioner.learn(state, -slope_change / start.slope / *size);
  }
  CurvaturePairs(state, options_.memory).add(s, y);
  state.w = w;
  state.tensors["g"] = trial.gradient;
  state.numbers["f"] = trial.value;
  state.tensors["p"] = direction(state);  // While the first worker is still at w.
  return {.size = size};
}

const Face& Lbfgs::face_at(const at::Tensor& w, const at::Tensor& g) {
  if (!g.is_same(faced_)) {
    face_ = cluster_->box().face(w, g);
    faced_ = g;
  }
  return face_;
}

at::Tensor Lbfgs::direction(State& state) {
  const Preconditioner& local = options_.preconditioner;
  const CurvaturePairs::Map solve = [&](const at::Tensor& r) {
    return local.solve(*cluster_, state, r, options_.preconditioner_tolerance);
  };
  const CurvaturePairs::Map metric =
      options_.scale_features ? [&](const at::Tensor& r) { return r * state.tensors.at("scales"); }
                              : input_whitening(*cluster_, state, options_.whiten_inputs);
  const Face& face = face_at(state.w, state.tensors.at("g"));
  const at::Tensor p = CurvaturePairs(state, options_.memory)
                           .direction(face, local.enabled ? solve : nullptr, metric);
  return face.free.defined() ? p * (face.room(state.w, p) > 0) : p;
}

Lbfgs::Lbfgs(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      impatient_(options.line_search == "approximate-wolfe") {
  options.preconditioner.check(cluster);
  if (options.scale_features) {
    squares_ = add_squares_task(cluster);
  }
}

void LbfgsOptions::describe(OptionVisitor& visitor) {
  visitor.count("memory", memory, Range::at_least(1), "curvature pairs kept");
  describe_rho(visitor, rho);
  visitor.choice("line_search", line_search, {"backtracking", "wolfe", "approximate-wolfe"},
                 "wolfe meets the strong Wolfe conditions, and may lengthen a step; "
                 "approximate-wolfe also ends a run that has stopped gaining");
  visitor.number("curvature", curvature, Range::inside(0, 1),
                 "the share of the slope that a Wolfe step may leave");
  preconditioner.describe(visitor);
  visitor.number("preconditioner_tolerance", preconditioner_tolerance, Range::between(0, 1),
                 "the relative residual at which its CG stops");
  visitor.count("whiten_inputs", whiten_inputs, Range::at_least(0),
                "principal directions of the features that are flattened for a first linear layer");
  visitor.flag("scale_features", scale_features,
               "whether a linear model's weights are scaled by their features' mean squares");
}

DINGO_REGISTER_METHOD(Lbfgs, "lbfgs", "limited-memory BFGS on the driver");

}  // namespace dingo
