#include "dingo/run/newton_forecast.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>
#include <utility>

#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/box_step.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// H = dual' diag(values) dual, where `dual` is the inverse of `basis`.
struct Spectrum {
  Spectrum(const at::Tensor& h, double epsilon) : scaling(unit_scaling(h)) {
    at::Tensor vectors;
    std::tie(values, vectors) = at::linalg_eigh(h * scaling * scaling.unsqueeze(1));
    basis = vectors * scaling.unsqueeze(1);
    dual = vectors.t() / scaling;
    noise = 16 * epsilon * std::max(values.abs().max().item<double>(), 1.0);
  }

  bool bends_down() const { return values[0].item<double>() < -noise; }

  /// A product with a nearly flat direction keeps digits that the matrix has lost.
  void refine(Examiner& examiner, const at::Tensor& free, double epsilon) {
    const at::Tensor doubtful = (values.abs() < 16 * noise).nonzero().flatten();
    if (doubtful.numel() == 0) {
      return;
    }
    const at::Tensor roots = values.abs().clamp_min(noise).sqrt();
    const at::Tensor white = basis / roots;
    const at::Tensor rows = examiner.product(white.index_select(1, doubtful).t(), free).mm(white);
    const at::Tensor h =
        values.sign().diag().index_copy_(0, doubtful, rows).index_copy_(1, doubtful, rows.t());
    if (h.isfinite().all().item<bool>()) {
      at::Tensor vectors;
      std::tie(values, vectors) = at::linalg_eigh((h + h.t()) / 2);
      basis = white.mm(vectors);
      dual = vectors.t().mm(dual * roots.unsqueeze(1));
      noise = 4 * std::sqrt(epsilon);
      refined = true;
    }
  }

  at::Tensor scaling;
  at::Tensor values;
  at::Tensor basis;
  at::Tensor dual;
  double noise = 0;  ///< Smaller values are rounding.
  bool refined = false;
};

/// The gradient, less its rounding along flat directions, which would promise any fall.
at::Tensor without_noise(const Vantage& here, const at::Tensor& g, const Spectrum& spectrum,
                         double epsilon) {
  const at::Tensor slopes = spectrum.basis.t().mv(g);
  const at::Tensor lengths =
      at::linalg_vector_norm(spectrum.basis / spectrum.scaling.unsqueeze(1), 2, {0});
  const double size = std::sqrt(std::abs(here.f)) + dingo::norm(g * spectrum.scaling);
  const at::Tensor noise =
      4 * here.noise.mm(spectrum.basis).abs().amax(0) + 16 * epsilon * size * lengths;
  return g - spectrum.dual.t().mv(
                 slopes * ((spectrum.values.abs() <= spectrum.noise) & (slopes.abs() <= noise)));
}

Forecast by_matrix(const Vantage& here, const at::Tensor& h, const Box& box, Examiner& examiner) {
  const double epsilon = rounding_unit(here.w.scalar_type());
  // A step may free the weights that a wall holds. But their curvature need not be positive.
  at::Tensor movable =
      h.isfinite().all().item<bool>() && here.gradient.isfinite().all().item<bool>()
          ? at::Tensor()
          : here.face.free;
  Spectrum spectrum(within_face(h, movable), epsilon);
  if (spectrum.bends_down() && box.restricts()) {
    movable = here.face.free;
    spectrum = Spectrum(within_face(h, movable), epsilon);
  }
  spectrum.refine(examiner, movable, epsilon);
  const at::Tensor roots = spectrum.values.abs().clamp_min(spectrum.noise).sqrt();
  const auto model = factor_quadratic(spectrum.dual * roots.unsqueeze(1), at::zeros_like(roots));
  const at::Tensor g =
      movable.defined() ? here.gradient.masked_fill(movable == 0, 0) : here.gradient;
  const BoxStep step =
      box_step(*model, box, here.w, without_noise(here, g, spectrum, epsilon), movable)
          .value_or(BoxStep());
  return {step.p,
          step.fall,
          true,
          spectrum.refined,
          spectrum.bends_down() ? spectrum.basis.select(1, 0).clone() : at::Tensor(),
          within_face(h, here.face.free).diagonal().eq(0).any().item<bool>()};
}

/// The Hessian by its products, with so many steps of CG for all solves together.
class ByProducts final : public Quadratic {
 public:
  /// A solve ends once its residual, times `scaling`, is within `target`.
  ByProducts(Examiner& examiner, at::Tensor scaling, double target, double tolerance)
      : examiner_(&examiner),
        scaling_(std::move(scaling)),
        target_(target),
        tolerance_(tolerance) {}

  at::Tensor times(const at::Tensor& v) override { return examiner_->product(v); }

  at::Tensor solve(const at::Tensor& b, const at::Tensor& free) override {
    const at::Tensor s = free.defined() ? scaling_ * free : scaling_;
    at::Tensor c = at::zeros_like(b);
    if (!complete || steps_ <= 0) {
      complete = false;
      return c;
    }
    at::Tensor last;
    FunctionOperator hessian(
        [&](const at::Tensor& u) { return s * examiner_->product(last = s * u, free); });
    Workspace workspace;
    const at::Tensor scaled = s * b;
    const CgReport report =
        cg(hessian, scaled, c, {steps_, std::fmin(tolerance_, target_ / dingo::norm(scaled))},
           workspace);
    steps_ -= std::max<std::int64_t>(report.iterations, 1);
    downward = report.stop == SolverStop::non_positive_curvature ? last : downward;
    complete = report.stop != SolverStop::iteration_limit && !downward.defined();
    return report.stop == SolverStop::not_finite ? at::Tensor() : s * c;
  }

  bool complete = true;
  at::Tensor downward;

 private:
  Examiner* examiner_;
  at::Tensor scaling_;
  double target_;
  double tolerance_;
  std::int64_t steps_ = 200;
};

// CG's fall rises with each step. It counts as complete once the residual could add only a
// negligible one, even along a curvature as small as the Hessian's last digit.
Forecast by_products(const Vantage& here, const Problem& problem, Examiner& examiner) {
  const double epsilon = rounding_unit(here.w.scalar_type());
  const std::optional<LinearShape> shape = problem.linear_shape();
  const at::Tensor ones = at::ones_like(here.gradient);
  const at::Tensor s =
      shape ? scale_of_columns(examiner.mean_squares(), shape->outputs, problem.l2, ones).rsqrt()
            : ones;
  const at::Tensor slope = here.face.gradient * s;
  const double curvature =
      std::abs(dingo::dot(s * slope, examiner.product(s * slope, here.face.free))) /
      dingo::dot(slope, slope);
  ByProducts model(examiner, s, std::sqrt(2 * epsilon * curvature * here.negligible),
                   epsilon > 1e-10 ? 1e-3 : 1e-6);
  const BoxStep step = box_step(model, problem.box, here.w, here.gradient).value_or(BoxStep());
  return {step.p, step.fall, model.complete, true, model.downward};
}

}  // namespace

Forecast forecast_from(const Vantage& here, const Problem& problem, Examiner& examiner) {
  if (here.w.numel() <= (problem.linear_shape() ? 1024 : 200)) {
    if (const at::Tensor h = examiner.matrix();
        within_face(h, here.face.free).isfinite().all().item<bool>()) {
      return by_matrix(here, h, problem.box, examiner);
    }
  }
  return by_products(here, problem, examiner);
}

}  // namespace dingo
