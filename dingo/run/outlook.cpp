#include "dingo/run/outlook.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/quadratic.h"
#include "dingo/solvers/vector_ops.h"

// CG's estimate of the fall rises with each step, so it is a lower bound until CG has converged.
// And near a minimum a flat direction's slope and curvature are mere rounding. So a point is called
// a minimum only after convergence or by an upper bound, and no minimum only once f has been seen
// to fall.

namespace dingo {
namespace {

using Verdict = Outlook::Verdict;

/// Variables c in which the Hessian is near the identity, with steps p = C c.
struct Whitening {
  at::Tensor scaling;
  at::Tensor basis = {};     ///< C is diag(scaling) times this, if it is defined.
  at::Tensor downward = {};  ///< A step of negative curvature, if the matrix has shown one.

  at::Tensor step(const at::Tensor& c) const {
    return scaling * (basis.defined() ? basis.mv(c) : c);
  }
  at::Tensor slope(const at::Tensor& g) const {
    return basis.defined() ? basis.t().mv(scaling * g) : scaling * g;
  }
};

Whitening whitening_at(const at::Tensor& w, const Problem& problem, Examiner& examiner) {
  const std::optional<LinearShape> shape = problem.linear_shape();
  if (w.numel() <= (shape ? 1024 : 200)) {
    if (const at::Tensor h = examiner.matrix(); h.isfinite().all().item<bool>()) {
      const at::Tensor s = unit_scaling(h);
      const auto [values, vectors] = at::linalg_eigh(h * s * s.unsqueeze(1));
      const double noise =
          16 * rounding_unit(w.scalar_type()) * std::max(values.abs().max().item<double>(), 1.0);
      return {s, vectors * values.abs().clamp_min(noise).rsqrt(),
              values[0].item<double>() < -noise ? s * vectors.select(1, 0) : at::Tensor()};
    }
  }
  const at::Tensor ones = at::ones_like(w, at::kDouble);
  return {shape
              ? scale_of_columns(examiner.mean_squares(), shape->outputs, problem.l2, ones).rsqrt()
              : ones};
}

class Surroundings {
 public:
  Surroundings(const at::Tensor& w, Examiner& examiner) : w_(w), examiner_(&examiner) {
    // f's own rounding, and what moving w by its last digit changes.
    const double epsilon = rounding_unit(w.scalar_type());
    Tensors points{w};
    for (std::int64_t k = 0; k < 3; ++k) {
      points.push_back(w.addcmul(w, fixed_direction(w, k).sign(), epsilon));
    }
    const std::vector<ValueAndGradient> found = examiner.evaluate_each(points);
    const auto [f, g] = found[0];
    f_ = f;
    gradient = g.to(at::kDouble);
    double moved = 0;
    for (const ValueAndGradient& there : std::span(found).subspan(1)) {
      if (std::isfinite(there.value - f)) {
        moved = std::max(moved, std::abs(there.value - f));
        gradient_floor = std::max(gradient_floor, dingo::norm(there.gradient - g));
      }
    }
    rounding = 16 * epsilon * std::abs(f) + 4 * moved;
  }

  /// The most that f is seen to fall on the way to w + p.
  double fall_towards(const at::Tensor& p) const {
    double best = 0;
    for (int k = 0; k < 10 && best <= rounding; ++k) {
      const at::Tensor point = w_.add(p, std::pow(0.25, k)).to(w_.scalar_type());
      best = std::max(best, f_ - examiner_->evaluate(point).value);
    }
    return best;
  }

  /// The same along a direction of no particular length, downhill.
  double fall_along(const at::Tensor& v) const {
    const double length = std::max(1.0, dingo::norm(w_)) / dingo::norm(v);
    return fall_towards(v * (dingo::dot(v, gradient) > 0 ? -length : length));
  }

  at::Tensor gradient;
  double rounding = 0;
  double gradient_floor = 0;

 private:
  at::Tensor w_;
  Examiner* examiner_;
  double f_ = 0;
};

Outlook look_around(const Surroundings& around, const at::Tensor& w, const Problem& problem,
                    Examiner& examiner) {
  const at::Tensor& g = around.gradient;
  const double rounding = around.rounding;
  if (!std::isfinite(rounding)) {
    return {Verdict::not_finite, 0, rounding};
  }
  // With a gradient r, a convex loss and the l2 term cannot fall by more than |r|^2 / (2 l2).
  const auto bound = [&](const at::Tensor& r) {
    return problem.convex() && !problem.penalised.defined() && problem.l2 > 0
               ? dingo::dot(r, r) / (2 * problem.l2)
               : INFINITY;
  };
  if (bound(g) <= rounding) {
    return {Verdict::minimum, bound(g), rounding};
  }

  examiner.move_to(w);
  const Whitening whitening = whitening_at(w, problem, examiner);
  const auto product = [&](const at::Tensor& p) {
    return examiner.product(p.to(w.scalar_type())).to(at::kDouble);
  };
  at::Tensor last;
  FunctionOperator hessian(
      [&](const at::Tensor& c) { return whitening.slope(product(last = whitening.step(c))); });
  const at::Tensor b = whitening.slope(-g);
  const at::Tensor c = at::empty_like(b);
  Workspace workspace;
  const CgReport report =
      cg(hessian, b, c, {200, w.scalar_type() == at::kFloat ? 1e-3 : 1e-6}, workspace);
  if (report.stop == SolverStop::not_finite) {
    return {Verdict::not_finite, 0, rounding};
  }

  const bool flat = report.stop == SolverStop::non_positive_curvature;
  for (const at::Tensor& v : {whitening.downward, flat ? last : at::Tensor()}) {
    if (const double fall = v.defined() ? around.fall_along(v) : 0; fall > rounding) {
      return {problem.convex() ? Verdict::falls : Verdict::bends_down, fall, rounding};
    }
  }
  const double expected = report.energy / 2;
  const at::Tensor p = whitening.step(c);
  if (const double fall = expected > rounding ? around.fall_towards(p) : 0; fall > rounding) {
    return {Verdict::falls, fall, rounding};
  }
  // Along the gradient, rounding alone promises no fall that f could show.
  const double bend = dingo::dot(g, product(g));
  if (const double promised = std::pow(dingo::dot(g, g), 2) / (2 * std::abs(bend));
      dingo::norm(g) > 0 && promised > 100 * rounding) {
    return {Verdict::kink, std::isfinite(promised) ? std::max(promised, expected) : expected,
            rounding};
  }
  if (report.stop != SolverStop::iteration_limit) {
    return {Verdict::minimum, std::min(expected, rounding), rounding};
  }
  const double most = expected + bound(g + product(p));
  return most <= rounding ? Outlook{Verdict::minimum, most, rounding}
                          : Outlook{Verdict::undecided, expected, rounding};
}

}  // namespace

Outlook outlook_at(const at::Tensor& w, const Problem& problem, Examiner& examiner) {
  const Surroundings around(w, examiner);
  Outlook outlook = look_around(around, w, problem, examiner);
  // At a kink the gradient jumps, however many digits the weights have.
  outlook.at_floor =
      outlook.verdict != Verdict::kink && dingo::norm(around.gradient) < 4 * around.gradient_floor;
  return outlook;
}

}  // namespace dingo
