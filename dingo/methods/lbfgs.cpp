#include "dingo/methods/lbfgs.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/methods/parts/batched_search.h"
#include "dingo/methods/parts/curvature_pairs.h"
#include "dingo/methods/parts/deflation.h"
#include "dingo/methods/parts/line_search.h"
#include "dingo/methods/parts/rounding.h"
#include "dingo/solvers/vector_ops.h"

// The state holds f, g, the next direction p, and the curvature pairs.

namespace dingo {

Step Lbfgs::step(State& state) {
  if (!state.numbers.contains("f")) {
    begin(state);
  }
  const at::Tensor g = state.tensors.at("g");
  const at::Tensor p = state.tensors.at("p");

  // w + size p, by a line search.
  const Face face = face_at(state.w, g);
  DriverLine line{cluster_, face, state.w, state.numbers.at("f"), p, dingo::dot(p, face.gradient)};
  const std::optional<double> size = search_line(
      std::ref(line), {0, 0, line.slope}, options_.rho,
      options_.line_search == "backtracking" ? std::nullopt : std::optional(options_.curvature));
  if (!size) {
    return no_step_found("objective");
  }

  // The pair s and y joins the memory, which gives the next p.
  const at::Tensor s = line.last - state.w;
  const at::Tensor y = line.there.gradient - g;
  if (!still_gains(state, line, dingo::norm(y) / dingo::norm(s))) {
    return Step::failure(Reason::line_search_failed,
                         "the last steps lowered neither the objective nor the gradient norm");
  }
  if (options_.preconditioner.enabled) {
    const double slope_change = dingo::dot(p, line.there.gradient) - dingo::dot(p, g);
    options_.preconditioner.learn(state, -slope_change / line.slope / *size);
  }
  CurvaturePairs(state, options_.memory).add(s, y);
  state.w = line.last;
  state.tensors["g"] = line.there.gradient;
  state.numbers["f"] = line.there.value;
  state.tensors["p"] = direction(state);  // While the first worker is still at w.
  return {.size = size};
}

void Lbfgs::begin(State& state) {
  cluster_->move_to(state.w);
  const ValueAndGradient first = cluster_->evaluate();
  state.tensors["g"] = first.gradient;
  state.numbers = {{"f", first.value + cluster_->box().value(state.w)}, {"pairs", 0}};
  if (options_.scale_features) {
    state.tensors["scales"] = feature_scales(*cluster_, squares_, state.w);
  }
  state.tensors["p"] = direction(state);
}

/// Steps count towards a stall where rounding could account for the gradient, by the largest
/// curvature that any has met. A gain is a fall in the first seven digits of f.
bool Lbfgs::still_gains(State& state, const DriverLine& line, double curvature) {
  const double f = line.there.value;
  const double norm = dingo::norm(face_at(line.last, line.there.gradient).gradient);
  if (options_.line_search != "approximate-wolfe") {
    double& stiffness = state.numbers["stiffness"];
    stiffness = std::max(stiffness, curvature);
    const at::ScalarType dtype = line.last.scalar_type();
    if (!(norm <= rounding_unit(dtype) * stiffness * dingo::norm(line.last) +
                      rounding_of_rows(dtype, f, stiffness))) {
      return true;
    }
  }
  const Stall stall(state, {"gained/norm", "gained/since", 0.9, 11});
  double& best = state.numbers.try_emplace("gained/f", INFINITY).first->second;
  const bool gained = best - f > 5e-7 * std::abs(f) || stall.is_new_low(norm);
  best = gained ? std::min(best, f) : best;
  return stall.allows(norm, gained);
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

Lbfgs::Lbfgs(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {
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
