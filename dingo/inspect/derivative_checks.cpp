// A model's derivatives, against finite differences and against each other.

#include <ATen/ATen.h>
#include <c10/util/ScopeExit.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/models/flatten.h"

namespace dingo {
namespace {

constexpr double unmeasured = std::numeric_limits<double>::quiet_NaN();
constexpr const char* no_second_derivative = "second derivative";

/// Floating point gets the wider of its own type and this one.
at::Tensor widened(const at::Tensor& tensor, at::ScalarType dtype) {
  return tensor.is_floating_point() && dtype == at::kDouble ? tensor.to(dtype) : tensor;
}

at::Tensor product_at(Derivatives& derivatives, const at::Tensor& w, const at::Tensor& v) {
  derivatives.move_to(w);
  return derivatives.hessian_products(v.unsqueeze(0)).squeeze(0);
}

class DerivativeChecks {
 public:
  /// Throws if the model cannot run in this type.
  DerivativeChecks(const Subject& subject, at::ScalarType dtype, bool quick)
      : quick_(quick),
        subject_(subject),
        model_(*subject.model),
        x_(widened(subject.rows.x, dtype)),
        targets_(widened(subject.rows.targets, dtype)),
        start_(subject.start.to(dtype)) {
    model_.prepare(dtype, start_.device());
    derivatives_ = sample_derivatives(model_, x_.clone(), targets_);
    epsilon_ = working_epsilon(model_, x_, targets_);
    coarse_ = epsilon_ > 1e-10;
    // A quick check was not asked for, so it leaves the user's weights only to get off a kink.
    const at::Tensor sizes = at::where(start_.eq(0), 1e-2, start_.abs());
    w_ = quick             ? start_.addcmul(sizes, fixed_direction(start_, 0), 1e-4)
         : subject.project ? start_.add(fixed_direction(start_, 0), 1e-2)
                           : generic_point(*derivatives_, start_);
    direction_ = quick ? sizes * fixed_direction(w_, 1) : fixed_direction(w_, 1);
    if (subject.project) {
      keep_within(direction_.abs() * (quick ? 1e-5 : 2e-2));
    }
    embeds_ = uses("Embedding");
    if (embeds_) {
      spare_padding_rows();
    }
  }

  std::vector<CheckResult> run(bool tuned) {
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
      std::ranges::copy(check_determinism(model_, x_, targets_, w_, epsilon_),
                        std::back_inserter(results));
      if (results.back().name == independence_check && subject_.coupled) {
        results.pop_back();
      }
    }
    for (const auto check :
         {&DerivativeChecks::gradient, &DerivativeChecks::product, &DerivativeChecks::symmetry}) {
      if (results.back().passed) {
        results.push_back((this->*check)());
      }
    }
    if (subject_.form && results.back().passed) {
      results.push_back(closed_form(*subject_.form, tuned));
    }
    return results;
  }

 private:
  Differences differences() const { return {&model_, w_, direction_, coarse_, quick_}; }

  /// A weight whose bounds leave less than the margin on either side is not moved.
  void keep_within(const at::Tensor& margin) {
    w_ = subject_.project(w_, margin);
    const at::Tensor ends = at::stack({w_.sub(margin, 0.5), w_.add(margin, 0.5)});
    direction_ *=
        subject_.project(ends[0], {}).eq(ends[0]) & subject_.project(ends[1], {}).eq(ends[1]);
  }

  bool uses(const std::string& operation) {
    const at::AutoGradMode graph(true);
    return graph_has(model_.batch_loss(x_.clone(), targets_), operation);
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
    padded_ =
        !quick_ && !derivatives_->evaluate(w_ + direction_ * fixed).values.equal(centre.values);
    direction_ = at::where(fixed, start_, direction_);
  }

  CheckResult finite_start() {
    const std::string name = "finite at the start";
    const Evaluation start = derivatives_->evaluate(start_);
    at::Tensor curvature;
    try {
      curvature = product_at(*derivatives_, start_, fixed_direction(w_, 1));
    } catch (const std::exception& error) {
      return judged(no_second_derivative, unmeasured, 0,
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
    return differences().compare(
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
    return differences().compare(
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

  CheckResult closed_form(const LinearForm& form, bool tuned) {
    const std::string name = "closed form";
    const std::int64_t size = form.outputs * (x_[0].numel() + (form.intercept ? 1 : 0));
    if (size != w_.numel()) {
      return judged(
          name, unmeasured, 0,
          text("linear_form() describes ", size, " weights, but the model has ", w_.numel()));
    }
    const Shards sample = as_shard(x_, targets_);
    const auto closed = tuned ? tuned_derivatives(form, sample, w_.scalar_type())
                              : tensor_derivatives(form, sample, w_.scalar_type());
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

  bool quick_;
  const Subject& subject_;
  Model& model_;
  at::Tensor x_;
  at::Tensor targets_;
  at::Tensor start_;
  at::Tensor w_;
  at::Tensor direction_;
  bool embeds_ = false;
  bool padded_ = false;
  std::unique_ptr<Derivatives> derivatives_;
  double epsilon_ = 0;
  bool coarse_ = false;
};

}  // namespace

std::vector<CheckResult> check_subject(const Subject& subject, bool quick, bool tuned) {
  const at::Tensor own = subject.model->trainable().at(0).detach();
  // float32 to float64 and back loses nothing.
  const auto restore =
      c10::make_scope_exit([&] { subject.model->prepare(own.scalar_type(), own.device()); });
  try {
    return DerivativeChecks(subject, at::kDouble, quick).run(tuned);
  } catch (const std::exception& error) {
    if (own.scalar_type() == at::kDouble) {
      std::throw_with_nested(InputError(brief_message(error)));
    }
  }
  // A model with float32 built in, as tracing can leave it, is still a right model.
  return DerivativeChecks(subject, own.scalar_type(), quick).run(tuned);
}

void test_derivatives(const Subject& subject, LossFacts& facts) {
  std::vector<CheckResult> results;
  try {
    results = check_subject(subject, true);
  } catch (const InputError& error) {
    // The start may lie on the edge of the model's domain.
    facts.twice_differentiable = facts.right_derivatives = {std::nullopt, error.what()};
    return;
  }
  const CheckResult& last = results.back();
  const bool twice = last.name != no_second_derivative;
  facts.twice_differentiable = {twice, twice ? "a Hessian-vector product ran" : last.explanation};
  // An error that could not be measured is a loss that is not finite, which the run will report.
  if (results.size() > 1 && !std::isnan(last.error)) {
    facts.right_derivatives = {last.passed,
                               last.passed ? "by finite differences" : last.explanation};
  }
}

}  // namespace dingo
