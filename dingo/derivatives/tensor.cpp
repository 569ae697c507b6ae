// Closed-form derivatives of the linear models as tensor operations. Logits are outputs x rows.
// Products with X are in the weights' type; the little work on the logits between them is done in
// float64, so that a line search near the optimum compares values and not their rounding errors.

#include <ATen/ATen.h>

#include <utility>

#include "dingo/derivatives/block_loss.h"
#include "dingo/models/linear_form.h"
#include "dingo/models/losses.h"

namespace dingo {
namespace {

using LossKind = LinearForm::Loss;

bool is_softmax(const LinearForm& form) {
  return form.loss == LossKind::softmax || form.loss == LossKind::pinned;
}

/// W X^T + b.
at::Tensor linear_logits(const LinearForm& form, const at::Tensor& x, const at::Tensor& w) {
  const std::int64_t size = form.outputs * x.size(1);
  at::Tensor z = w.narrow(0, 0, size).view({form.outputs, x.size(1)}).mm(x.t());
  return form.intercept ? z.add_(w.narrow(0, size, form.outputs).unsqueeze(1)) : z;
}

/// The adjoint of `linear_logits`, for several points at once: (points outputs) x rows -> points x
/// d.
at::Tensor pulled_back(const LinearForm& form, const at::Tensor& x, const at::Tensor& slopes) {
  const std::int64_t points = slopes.size(0) / form.outputs;
  const at::Tensor matrix = slopes.mm(x).view({points, -1});
  return form.intercept ? at::cat({matrix, slopes.sum(1).view({points, -1})}, 1) : matrix;
}

at::Tensor with_pinned_logit(const LinearForm& form, const at::Tensor& z) {
  return form.loss == LossKind::pinned ? at::constant_pad_nd(z, {0, 0, 0, 1}) : z;
}

at::Tensor class_probabilities(const LinearForm& form, const at::Tensor& z) {
  return at::softmax(with_pinned_logit(form, z), 0).narrow(0, 0, form.outputs);
}

at::Tensor logit_losses(const LinearForm& form, const at::Tensor& z, const at::Tensor& y) {
  switch (form.loss) {
    case LossKind::logistic:
      return row_binary_cross_entropy(z, y);
    case LossKind::squared:
      return (z - y).square() / 2;
    case LossKind::softplus_fit:
      return (stable_softplus(z) - y).square();
    default:
      return row_cross_entropy(with_pinned_logit(form, z).t(), y);
  }
}

at::Tensor logit_slopes(const LinearForm& form, const at::Tensor& z, const at::Tensor& y) {
  switch (form.loss) {
    case LossKind::logistic: {
      const at::Tensor sign = 1 - 2 * y.to(z.scalar_type());
      return sign * at::sigmoid(sign * z);
    }
    case LossKind::squared:
      return z - y;
    case LossKind::softplus_fit:
      return 2 * (stable_softplus(z) - y) * at::sigmoid(z);
    default: {
      const at::Tensor one_hot = at::arange(form.outputs, y.options()).unsqueeze(1).eq(y);
      return class_probabilities(form, z) - one_hot.to(z.scalar_type());
    }
  }
}

/// The second derivative of a loss of one logit; for softmax, the probabilities p that give
/// diag(p) - p p^T.
at::Tensor logit_curvature(const LinearForm& form, const at::Tensor& z, const at::Tensor& y) {
  switch (form.loss) {
    case LossKind::logistic:
      return at::sigmoid(z) * at::sigmoid(-z);
    case LossKind::squared:
      return at::ones_like(z);
    case LossKind::softplus_fit: {
      const at::Tensor s = at::sigmoid(z);
      return 2 * s * (s + (stable_softplus(z) - y) * at::sigmoid(-z));
    }
    default:
      return class_probabilities(form, z);
  }
}

class KeptCurvature final : public BlockHessian {
 public:
  KeptCurvature(const LinearForm& form, at::Tensor x, at::Tensor curvature)
      : form_(form), x_(std::move(x)), curvature_(std::move(curvature)) {}

  // X^T (D (X v))
  at::Tensor times(const at::Tensor& v) override {
    const at::Tensor u = linear_logits(form_, x_, v).mul_(curvature_);
    if (is_softmax(form_)) {
      u.addcmul_(curvature_, u.sum(0, /*keepdim=*/true), -1);
    }
    return pulled_back(form_, x_, u).squeeze(0);
  }

 private:
  LinearForm form_;
  at::Tensor x_;
  at::Tensor curvature_;
};

class ClosedFormLoss final : public BlockLoss {
 public:
  explicit ClosedFormLoss(const LinearForm& form) : form_(form) {}

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    return sums(block, 1, gradient, [&](std::int64_t /*point*/) { return logits(block, w); });
  }

  Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                        std::span<const double> steps, bool gradients) override {
    const at::Tensor xw = logits(block, w);
    const at::Tensor xp = logits(block, p);
    return sums(block, std::ssize(steps), gradients,
                [&](std::int64_t point) { return xw.add(xp, steps[point]); });
  }

  std::unique_ptr<BlockHessian> hessian(const RowBlock& block, const at::Tensor& w) override {
    const at::Tensor curvature = logit_curvature(form_, logits(block, w), block.targets);
    return std::make_unique<KeptCurvature>(form_, block.x, curvature.to(w.scalar_type()));
  }

  Footprint footprint() const override { return {.fixed = 1024, .per_row = 8 * form_.outputs}; }
  bool classifies() const override { return is_softmax(form_) || form_.loss == LossKind::logistic; }

  at::Tensor predict(const RowBlock& block, const at::Tensor& w) override {
    const at::Tensor z = linear_logits(form_, block.x, w);
    return is_softmax(form_) ? with_pinned_logit(form_, z).argmax(0) : z[0].gt(0).to(at::kLong);
  }

 private:
  at::Tensor logits(const RowBlock& block, const at::Tensor& w) const {
    return linear_logits(form_, block.x, w).to(at::kDouble);
  }

  template <typename Logits>
  Evaluation sums(const RowBlock& block, std::int64_t points, bool gradients,
                  const Logits& logits_at) const {
    // Several points share a pass over X, up to a height at which the product is no longer thin.
    constexpr std::int64_t stacked_outputs = 256;
    std::vector<at::Tensor> values;
    std::vector<at::Tensor> waiting;
    std::vector<at::Tensor> finished;
    for (std::int64_t point = 0; point < points; ++point) {
      const at::Tensor z = logits_at(point);
      values.push_back(logit_losses(form_, z, block.targets).sum());
      if (gradients) {
        waiting.push_back(logit_slopes(form_, z, block.targets).to(block.x.scalar_type()));
        if (point + 1 == points || std::ssize(waiting) * form_.outputs >= stacked_outputs) {
          finished.push_back(pulled_back(form_, block.x, at::cat(waiting)));
          waiting.clear();
        }
      }
    }
    return {at::stack(values), gradients ? at::cat(finished) : at::Tensor()};
  }

  LinearForm form_;
};

}  // namespace

std::unique_ptr<Derivatives> tensor_derivatives(const LinearForm& form, Shards shards,
                                                at::ScalarType dtype) {
  // The curvature is no larger than the logits, so in practice all of it is kept.
  constexpr std::int64_t memory_budget = std::int64_t{4} << 30;
  return blockwise_derivatives(std::make_unique<ClosedFormLoss>(form), std::move(shards), dtype,
                               memory_budget);
}

}  // namespace dingo
