#include "dingo/methods/gauss_newton.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/supervisor.h"
#include "dingo/methods/parts/gauss_newton_model.h"
#include "dingo/methods/parts/trust.h"
#include "dingo/problem/box_step.h"
#include "dingo/run/endings.h"
#include "dingo/solvers/vector_ops.h"

// The state holds the model, the scaling D and the damping lambda.

namespace dingo {
namespace {

Step no_step() {
  return Step::failure(Reason::line_search_failed, "no Gauss-Newton step lowered the objective");
}

/// A network's weights share one scale already, and reach far lower errors without another.
bool is_network(const Problem& problem) {
  const auto is_matrix = [](const at::Tensor& parameter) { return parameter.dim() > 1; };
  return problem.start.numel() > 32 && !problem.linear_shape() &&
         std::ranges::any_of(problem.model->trainable(), is_matrix);
}

/// A step for one value of lambda.
struct DampedStep {
  std::unique_ptr<Quadratic> matrix;
  BoxStep plain;         ///< Undefined if the matrix is not positive definite.
  double length = 0;     ///< In the norm of D.
  double predicted = 0;  ///< The fall in f.

  bool found() const { return plain.p.defined(); }
  bool hidden_by(const Rounding& rounding) const { return found() && rounding.hides(predicted); }
};

DampedStep damped_step(GaussNewtonModel& model, State& state, const Box& box, double lambda) {
  const at::Tensor& scaling = state.tensors.at("D");
  DampedStep step{model.shifted(state, scaling * lambda), {}};
  step.plain = box_step(*step.matrix, box, state.w, state.tensors.at("g")).value_or(BoxStep());
  if (step.found()) {
    step.length = std::sqrt(dingo::dot(scaling * step.plain.p, step.plain.p));
    step.predicted = step.plain.fall + lambda * step.length * step.length / 2;
  }
  return step;
}

/// w + p + a / 2 if the acceleration a is small beside p, and otherwise undefined.
at::Tensor accelerated(GaussNewtonModel& model, const State& state, const Box& box,
                       const DampedStep& step) {
  const BoxStep& plain = step.plain;
  const at::Tensor a = step.matrix->solve(model.bend(state, plain.p).neg_(), plain.free);
  if (!a.defined() || !(std::sqrt(dingo::dot(state.tensors.at("D") * a, a)) < 0.75 * step.length)) {
    return {};
  }
  return box.face(plain.point, a).project(plain.point.add(a, 0.5));
}

constexpr Stall::Rule polishing{"polished", "unpolished", 0.9, 0};

/// Where f can show no more falls, whole steps still gain digits while each is less than the last.
Step polish(GaussNewtonModel& model, State& state, const DampedStep& whole,
            const Rounding& rounding) {
  const double f = state.numbers.at("f");
  const double epsilon = rounding_unit(state.w.scalar_type());
  const bool worthwhile =
      whole.predicted > 0.03 * epsilon * std::abs(f) ||
      (whole.plain.p.abs() > state.w.abs() * std::sqrt(epsilon)).any().item<bool>();
  if (const double ceiling = f + rounding.most;
      worthwhile && whole.predicted > rounding.residuals &&
      Stall(state, polishing).allows(whole.predicted, false) &&
      model.value_at(whole.plain.point.to(state.w.scalar_type()), ceiling) <= ceiling) {
    model.accept(state);
    return {.size = 1};
  }
  // Otherwise a fall may lie in a direction that the model misses, and the run's diagnosis decides.
  return model.sees_all_directions(state)
             ? Step{.ending = at_minimum(state.w.scalar_type(), rounding.most)}
             : no_step();
}

/// D = max(c D, diag G), with c from 1/4 to 1. Under real damping, no entry falls faster than all
/// of the diagonal does. A weight whose own slope vanishes would else take every step for itself.
at::Tensor next_scaling(const at::Tensor& last, const at::Tensor& diagonal, double lambda) {
  const double kept = lambda < 1e-6 ? 0 : (diagonal / last).max().item<double>();
  return at::maximum(last * std::clamp(kept, 0.25, 1.0), diagonal);
}

}  // namespace

Step GaussNewton::step(State& state) {
  GaussNewtonModel& model = *model_;
  const Box& box = cluster_->box();
  model.prepare(state);
  const double f = state.numbers.at("f");
  const at::Tensor diagonal = model.diagonal(state);
  if (!std::isfinite(dingo::norm(diagonal))) {
    return Step::failure(Reason::diverged, "the residuals' derivatives are not finite");
  }

  // A weight that no residual depends on yet gets the scale 1.
  at::Tensor& scaling = state.tensors["D"];
  scaling = !scaled_            ? at::ones_like(diagonal)
            : scaling.defined() ? next_scaling(scaling, diagonal, state.numbers.at("lambda"))
                                : diagonal;
  scaling = scaling.masked_fill(scaling < 1e-290, 1);
  if (!state.numbers.contains("lambda")) {
    state.numbers["lambda"] = problem_of(*cluster_).convex()
                                  ? 0
                                  : 1e-3 * model.largest_eigenvalue(state, scaling.rsqrt());
  }
  const double least = model.least_damping() * (scaled_ ? 1 : dingo::norm(diagonal)) + 1e-290;
  double& lambda = state.numbers.at("lambda");
  lambda = std::max(lambda, least);

  // p = -(G + lambda D)^-1 g. Too much damping must not pass for convergence.
  const Rounding rounding(state.w, f, diagonal);
  DampedStep step = damped_step(model, state, box, lambda);
  if (step.hidden_by(rounding)) {
    if (const DampedStep whole = damped_step(model, state, box, least); whole.hidden_by(rounding)) {
      return polish(model, state, whole, rounding);
    }
    while (step.hidden_by(rounding) && lambda > least) {
      step = damped_step(model, state, box, lambda = std::max(lambda / 100, least));
    }
  }
  const auto propose = [&](double damping, bool first) {
    step = first ? std::move(step) : damped_step(model, state, box, damping);
    return Proposal{step.found() ? step.plain.point.to(state.w.scalar_type()) : at::Tensor(),
                    step.plain.p, step.predicted, step.length};
  };
  // The step is p + a / 2. The estimate of a magnifies the residuals' rounding 200 times.
  const auto try_step = [&](const Proposal& plain) {
    const bool bends = options_.acceleration && plain.fall > 1e5 * rounding.residuals;
    at::Tensor next = bends ? accelerated(model, state, box, step) : at::Tensor();
    if (!next.defined() && (!bends || plain.fall < 1e-6 * std::abs(f))) {
      next = plain.point;
    }
    return Finding{next.defined() ? model.value_at(next.to(state.w.scalar_type()), f) : INFINITY};
  };
  const TrustLoop trust(state, state.tensors.at("g"), rounding);
  if (!trust.find_step(TrustLoop::Damping::quadratic, propose, try_step)) {
    return no_step();
  }
  Stall(state, polishing).forget();
  model.accept(state);
  return {};
}

GaussNewton::GaussNewton(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      model_(std::make_shared<GaussNewtonModel>(cluster, options.dense_limit, options.sketch,
                                                options.cg_iterations)),
      scaled_(model_->dense() && (options.scaling == "auto" ? !is_network(problem_of(cluster))
                                                            : options.scaling == "diagonal")) {}

void GaussNewtonOptions::describe(OptionVisitor& visitor) {
  visitor.choice(
      "scaling", scaling, {"auto", "diagonal", "none"},
      "how the damping is scaled; auto is by the diagonal of J'J, but none for a network");
  visitor.flag("acceleration", acceleration,
               "whether a step bends with the residuals' second derivative");
  visitor.count("dense_limit", dense_limit, Range::at_least(0),
                "the most weights for which J'J is formed; beyond it CG takes products");
  visitor.count("sketch", sketch, Range::at_least(1),
                "directions of J'J that precondition that CG");
  visitor.count("cg_iterations", cg_iterations, Range::at_least(1), "most steps of that CG");
}

DINGO_REGISTER_METHOD(GaussNewton, "gauss-newton",
                      "Levenberg-Marquardt with geodesic acceleration, for sums of squares");

}  // namespace dingo
