#include "dingo/problem/check.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>

#include "dingo/core/random.h"
#include "dingo/derivatives/determinism.h"
#include "dingo/derivatives/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/models/flatten.h"
#include "dingo/models/graph_probe.h"
#include "dingo/problem/problem.h"

namespace dingo {
namespace {

constexpr double unmeasured = std::numeric_limits<double>::quiet_NaN();

/// A seeded sample of the rows, as one shard in the given type.
Shards checked_sample(const Problem& problem, at::ScalarType dtype) {
  const Shards& all = problem.train;
  const std::int64_t rows = std::min(checked_rows, all.rows());
  std::vector<std::int64_t> order(all.rows());
  std::iota(order.begin(), order.end(), 0);
  Random(problem.options.seed, Draw::check, -1).shuffle(order, rows);
  order.resize(rows);
  const RowBlock block = StoredRows(all, dtype, false).select(order);
  const at::Tensor& targets = block.targets;
  return {.features = block.x,
          .shape = all.shape,
          .targets = targets.is_floating_point() ? targets.to(dtype) : targets,
          .offsets = {0, rows},
          .total_rows = rows};
}

at::Tensor product_at(Derivatives& derivatives, const at::Tensor& w, const at::Tensor& v) {
  derivatives.move_to(w);
  return derivatives.hessian_products(v.unsqueeze(0)).squeeze(0);
}

class DerivativeChecks {
 public:
  /// Throws if the model cannot run in this type.
  DerivativeChecks(const Problem& problem, at::ScalarType dtype, bool quick)
      : quick_(quick),
        problem_(problem),
        model_(*problem.model),
        sample_(checked_sample(problem, dtype)),
        x_(in_natural_shape(sample_.features, sample_.shape)),
        start_(problem.start.to(dtype)) {
    model_.prepare(dtype, problem.options.device);
    derivatives_ = sample_derivatives(model_, x_.clone(), sample_.targets);
    epsilon_ = working_epsilon(model_, x_, sample_.targets);
    coarse_ = epsilon_ > 1e-10;
    w_ = generic_point(*derivatives_, start_);
    direction_ = fixed_direction(w_, 1);
    embeds_ = uses("Embedding");
    if (embeds_) {
      spare_padding_rows();
    }
  }

  std::vector<CheckResult> run() {
    std::vector<CheckResult> results{finite_start()};
    if (quick_) {
      // In float32 a kink is too easily taken for a mistake.
      for (const auto check : {&DerivativeChecks::gradient, &DerivativeChecks::product}) {
        if (results.back().passed && !coarse_) {
          results.push_back((this->*check)());
        }
      }
      return results;
    }
    if (results.back().passed) {
      const auto more = check_determinism(model_, x_, sample_.targets, w_, epsilon_);
      results.insert(results.end(), more.begin(), more.end());
    }
    for (const auto check :
         {&DerivativeChecks::gradient, &DerivativeChecks::product, &DerivativeChecks::symmetry}) {
      if (results.back().passed) {
        results.push_back((this->*check)());
      }
    }
    if (const auto form = problem_.closed_form(); form && results.back().passed) {
      results.push_back(closed_form(*form));
    }
    return results;
  }

 private:
  using Function = std::function<at::Tensor(const at::Tensor&)>;

  bool uses(const std::string& operation) {
    const at::AutoGradMode graph(true);
    return graph_has(model_.batch_loss(x_.clone(), sample_.targets), operation);
  }

  /// A row of padding has no gradient by design. That does no harm while the row is zero, since l2
  /// then keeps it there, so rows without a gradient are moved only along their initial values.
  void spare_padding_rows() {
    const std::vector<at::Tensor> parameters = model_.trainable();
    const Evaluation centre = derivatives_->evaluate(w_);
    const auto slopes = split_like(centre.gradients[0], parameters);
    const at::Tensor fixed = at::zeros_like(w_, at::kBool);
    for (std::size_t k = 0; k < parameters.size(); ++k) {
      if (slopes[k].dim() == 2 && slopes[k].any().item<bool>()) {
        split_like(fixed, parameters)[k].copy_(slopes[k].eq(0).all(1, true));
      }
    }
    padded_ = !derivatives_->evaluate(w_ + direction_ * fixed).values.equal(centre.values);
    direction_ = at::where(fixed, start_, direction_);
  }

  CheckResult finite_start() {
    const std::string name = "finite at the start";
    const Evaluation start = derivatives_->evaluate(start_);
    at::Tensor curvature;
    try {
      curvature = product_at(*derivatives_, start_, fixed_direction(w_, 1));
    } catch (const std::exception& error) {
      return judged(second_derivative_check, unmeasured, 0,
                    text("LibTorch cannot differentiate the model twice (", brief_message(error),
                         "), so it has no second derivative. Replace that operation, or use a "
                         "method that needs only gradients, such as lbfgs"));
    }
    for (const auto& [what, tensor] : {std::pair{"loss", start.values},
                                       {"gradient", start.gradients},
                                       {"Hessian-vector product", curvature}}) {
      if (!tensor.isfinite().all().item<bool>()) {
        return judged(name, unmeasured, 0,
                      text("the ", what, " is NaN or infinite at the initial weights; look for ",
                           "log, sqrt, a norm or a division at 0, and for exp of a large number"));
      }
    }
    return judged(name, 0, 0, "");
  }

  CheckResult gradient() {
    const Evaluation centre = derivatives_->evaluate(w_);
    return against_differences(
        padded_ ? "gradient, apart from the rows of padding_idx" : "gradient",
        [&](const at::Tensor& w) { return derivatives_->evaluate(w).values; },
        [&](const at::Tensor& v) { return centre.gradients.mv(v.to(at::kDouble)); },
        text(embeds_ ? "An embedding's padding_idx hides that row's gradient, so the row "
                       "must be zero and serve nothing else. "
                     : "",
             "Look for detach(), .data, .item(), no_grad or a wrong hand-written backward on the "
             "way from there to the loss"));
  }

  CheckResult product() {
    return against_differences(
        "Hessian-vector product",
        [&](const at::Tensor& w) { return derivatives_->evaluate(w).gradients.squeeze(0); },
        [&](const at::Tensor& v) { return product_at(*derivatives_, w_, v); },
        uses("WeightNormInterface")
            ? "PyTorch's fused weight_norm has a wrong second derivative; write it out as g * v / "
              "v.norm(dim=1, keepdim=True)"
            : "The gradient is right but autograd cannot see all of it. A hand-written backward "
              "must use differentiable operations on the saved inputs or outputs");
  }

  CheckResult symmetry() {
    const at::Tensor u = fixed_direction(w_, 2);
    const at::Tensor v = fixed_direction(w_, 3);
    const at::Tensor hu = product_at(*derivatives_, w_, u);
    const at::Tensor hv = product_at(*derivatives_, w_, v);
    const double error = relative_gap(hv.dot(u.to(at::kDouble)), hu.dot(v.to(at::kDouble)),
                                      (hu.norm() + hv.norm()).item<double>());
    return judged("symmetry", error, std::sqrt(epsilon_),
                  "u.Hv differs from v.Hu, which the Krylov solvers rely on; a hand-written "
                  "backward is slightly wrong, or part of the model works in a lower precision");
  }

  CheckResult closed_form(const LinearForm& form) {
    const std::string name = "closed form";
    const std::int64_t size = form.outputs * (sample_.features.size(1) + (form.intercept ? 1 : 0));
    if (size != w_.numel()) {
      return judged(
          name, unmeasured, 0,
          text("linear_form() describes ", size, " weights, but the model has ", w_.numel()));
    }
    const auto closed = problem_.derivative_path() == "tuned"
                            ? tuned_derivatives(form, sample_, w_.scalar_type())
                            : tensor_derivatives(form, sample_, w_.scalar_type());
    const Evaluation a = closed->evaluate(w_);
    const Evaluation b = derivatives_->evaluate(w_);
    const at::Tensor v = fixed_direction(w_, 1);
    const at::Tensor gaps =
        at::tensor({relative_gap(a.values, b.values), relative_gap(a.gradients, b.gradients),
                    relative_gap(product_at(*closed, w_, v), product_at(*derivatives_, w_, v))});
    return judged(name, gaps.max().item<double>(), std::sqrt(epsilon_),
                  "linear_form() describes another function than forward() and loss() compute; "
                  "mend or remove it, or set model.derivatives to autograd");
  }

  /// Compares `derivative` with central differences of `function`, moving one parameter at a time
  /// so that a small one cannot hide behind a large one.
  CheckResult against_differences(const std::string& name, const Function& function,
                                  const Function& derivative, const std::string& advice) {
    const double tolerance = coarse_ ? 3e-2 : quick_ ? 1e-3 : 1e-5;
    // Below this a derivative is lost in the rounding errors of the function.
    const double floor = (coarse_ ? 1e-2 : 1e-4) * derivative(direction_).norm().item<double>() +
                         (coarse_ ? 1e-2 : 1e-6) * function(w_).norm().item<double>();
    const auto error_along = [&](const at::Tensor& v) {
      const at::Tensor claimed = derivative(v);
      // No one step suits every scale, and a long one may cross a kink, so the best one counts.
      double best = std::numeric_limits<double>::infinity();
      for (int digits = 2; digits <= (coarse_ ? 5 : 11) && best > tolerance / 100; ++digits) {
        const double h = std::pow(10.0, -digits);
        const at::Tensor measured = (function(w_.add(v, h)) - function(w_.add(v, -h))) / (2 * h);
        best = std::fmin(best, relative_gap(measured, claimed, floor));
      }
      return best;
    };
    if (const double error = quick_ ? error_along(direction_) : unmeasured; error <= tolerance) {
      return judged(name, error, tolerance, "");
    }
    const std::vector<at::Tensor> parameters = model_.trainable();
    double worst = 0;
    std::string culprits;
    for (std::size_t k = 0; k < parameters.size(); ++k) {
      const at::Tensor v = at::zeros_like(w_);
      split_like(v, parameters)[k].copy_(split_like(direction_, parameters)[k]);
      const double best = error_along(v);
      worst = std::max(worst, best);
      if (best > tolerance) {
        culprits += text(culprits.empty() ? "" : ", ", name_of(parameters[k], k));
      }
    }
    return judged(
        coarse_ ? name + " (in float32)" : name, worst, tolerance,
        text("the ", name, " disagrees with finite differences in ", culprits, ". ", advice));
  }

  std::string name_of(const at::Tensor& parameter, std::size_t index) const {
    for (const auto& named : model_.named_parameters()) {
      if (named.value().is_same(parameter)) {
        return text("'", named.key(), "'");
      }
    }
    return text("parameter ", index);
  }

  bool quick_;
  const Problem& problem_;
  Model& model_;
  Shards sample_;
  at::Tensor x_;
  at::Tensor start_;
  at::Tensor w_;
  at::Tensor direction_;
  bool embeds_ = false;
  bool padded_ = false;
  std::unique_ptr<Derivatives> derivatives_;
  double epsilon_ = 0;
  bool coarse_ = false;
};

std::vector<CheckResult> check_in(const Problem& problem, at::ScalarType dtype, bool quick) {
  // float32 to float64 and back loses nothing.
  const auto restore = [&] {
    problem.model->prepare(problem.options.dtype, problem.options.device);
  };
  try {
    std::vector<CheckResult> results = DerivativeChecks(problem, dtype, quick).run();
    restore();
    return results;
  } catch (const std::exception&) {
    restore();
    throw;
  }
}

std::vector<CheckResult> check_finely(const Problem& problem, bool quick) {
  try {
    return check_in(problem, at::kDouble, quick);
  } catch (const std::exception& error) {
    if (problem.options.dtype == at::kDouble) {
      std::throw_with_nested(InputError(brief_message(error)));
    }
  }
  // A model with float32 built in, as tracing can leave it, is still a right model.
  return check_in(problem, problem.options.dtype, quick);
}

}  // namespace

std::vector<CheckResult> check_derivatives(const Problem& problem) {
  return check_finely(problem, false);
}

CheckResult check_quickly(const Problem& problem) {
  return check_finely(problem, true).back();
}

}  // namespace dingo
