#include "dingo/baselines/gauss_newton.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/baselines/gauss_newton_model.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/methods/diagnosis.h"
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

/// What rounding does to a sum of squares near the state's point.
struct SquaresNoise {
  SquaresNoise(const State& state, const at::Tensor& diagonal) {
    const double epsilon = rounding_unit(state.w.scalar_type());
    const double f = std::abs(state.numbers.at("f"));
    const at::Tensor w = state.w.to(at::kDouble);
    residuals = epsilon * epsilon * dingo::dot(diagonal * w, w);
    value = 2 * epsilon * f + std::sqrt(f * residuals) + residuals;
  }

  double residuals;  ///< The squared change in r from the weights' last digits.
  double value;      ///< The least change in f that shows.
};

/// A step for one value of lambda.
struct DampedStep {
  std::unique_ptr<Quadratic> matrix;
  BoxStep plain;         ///< Undefined if the matrix is not positive definite.
  double length = 0;     ///< In the norm of D.
  double predicted = 0;  ///< The fall in f.

  bool found() const { return plain.p.defined(); }
  bool hidden_by(const SquaresNoise& noise) const { return found() && predicted <= noise.value; }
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

/// Where f can show no more falls, whole steps still gain digits while each is less than the last.
Step polish(GaussNewtonModel& model, State& state, const DampedStep& whole,
            const SquaresNoise& noise) {
  const double f = state.numbers.at("f");
  double& last = state.numbers.try_emplace("polished", INFINITY).first->second;
  const double worthwhile =
      std::max(noise.residuals, 0.03 * rounding_unit(state.w.scalar_type()) * f);
  if (whole.predicted > worthwhile && whole.predicted < 0.9 * last &&
      model.value_at(whole.plain.point.to(state.w.scalar_type())) <= f + 4 * noise.value) {
    last = whole.predicted;
    model.accept(state);
    return {.size = 1};
  }
  // CG may have missed a fall, so after it the run's own diagnosis decides.
  return model.dense()
             ? Step{.ending = at_minimum(state.w.scalar_type(), std::max(whole.predicted, 0.0))}
             : no_step();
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
            : scaling.defined() ? at::maximum(scaling / 4, diagonal)
                                : diagonal;
  scaling = scaling.masked_fill(scaling < 1e-290, 1);
  if (!state.numbers.contains("lambda")) {
    state.numbers["lambda"] = 1e-3 * model.largest_eigenvalue(state, scaling.rsqrt());
  }
  const double least = model.least_damping() * (scaled_ ? 1 : dingo::norm(diagonal)) + 1e-290;
  double& lambda = state.numbers.at("lambda");
  lambda = std::max(lambda, least);

  const SquaresNoise noise(state, diagonal);
  DampedStep step = damped_step(model, state, box, lambda);
  // Too much damping must not pass for convergence.
  if (step.hidden_by(noise)) {
    if (const DampedStep whole = damped_step(model, state, box, least); whole.hidden_by(noise)) {
      return polish(model, state, whole, noise);
    }
    while (step.hidden_by(noise) && lambda > least) {
      step = damped_step(model, state, box, lambda = std::max(lambda / 100, least));
    }
  }

  for (double growth = 2; std::isfinite(lambda) && !step.hidden_by(noise); growth *= 2) {
    if (step.found()) {
      // The estimate of a magnifies the residuals' rounding 200 times.
      const bool bends = options_.acceleration && step.predicted > 1e5 * noise.residuals;
      at::Tensor next = bends ? accelerated(model, state, box, step) : at::Tensor();
      if (!next.defined() && (!bends || step.predicted < 1e-6 * std::abs(f))) {
        next = step.plain.point;
      }
      const double rho = next.defined()
                             ? (f - model.value_at(next.to(state.w.scalar_type()))) / step.predicted
                             : 0;
      if (rho > 0) {
        lambda *= std::max(1.0 / 3, 1 - std::pow(2 * rho - 1, 3));
        state.numbers.erase("polished");
        model.accept(state);
        return {};
      }
    }
    step = damped_step(model, state, box, lambda *= growth);
  }
  return no_step();
}

GaussNewton::GaussNewton(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      model_(std::make_shared<GaussNewtonModel>(cluster, options)),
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
