#include "dingo/derivatives/tensor/linear_loss.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/tensor/logits.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {
namespace {

at::Tensor weighed(const at::Tensor& by_row, const at::Tensor& weights) {
  return weights.defined() ? by_row.mul_(weights) : by_row;
}

class KeptCurvature final : public BlockHessian {
 public:
  KeptCurvature(const LinearForm& form, const RowBlock& block, at::Tensor curvature)
      : form_(form), x_(block.x), weights_(block.weights), curvature_(std::move(curvature)) {}

  // X^T (D (X v))
  at::Tensor times(const at::Tensor& v) override {
    return pulled_back(form_, x_,
                       weighed(curved(form_, curvature_, logits(form_, x_, v)), weights_));
  }

 private:
  LinearForm form_;
  at::Tensor x_;
  at::Tensor weights_;
  at::Tensor curvature_;
};

class LinearLoss final : public BlockLoss {
 public:
  explicit LinearLoss(const LinearForm& form) : form_(form) {}

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    return sums(block, wide_logits(block, w).unsqueeze(0), gradient);
  }

  Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                        std::span<const double> steps, bool gradients) override {
    // As many points share their operations as have about this many logits.
    constexpr std::int64_t stacked_logits = std::int64_t{1} << 21;
    const at::Tensor xw = wide_logits(block, w);
    const at::Tensor xp = wide_logits(block, p);
    std::vector<at::Tensor> values;
    std::vector<at::Tensor> slopes;
    for (const at::Tensor& some :
         upload(steps, xw.options())
             .split(std::max<std::int64_t>(stacked_logits / xw.numel(), 1))) {
      const Evaluation part = sums(block, at::addcmul(xw, some.view({-1, 1, 1}), xp), gradients);
      values.push_back(part.values);
      slopes.push_back(part.gradients);
    }
    return {at::cat(values), gradients ? at::cat(slopes) : at::Tensor()};
  }

  std::unique_ptr<BlockHessian> hessian(const RowBlock& block, const at::Tensor& w) override {
    const at::Tensor curvature = terms(block, wide_logits(block, w), true).curvature;
    return std::make_unique<KeptCurvature>(form_, block, curvature.to(w.scalar_type()));
  }

  Footprint footprint() const override { return {.fixed = 1024, .per_row = 8 * form_.outputs}; }
  bool takes_sparse() const override { return true; }
  bool classifies() const override {
    return form_.loss != Loss::squared && form_.loss != Loss::softplus_fit;
  }

  at::Tensor predict(const RowBlock& block, const at::Tensor& w) override {
    const at::Tensor z = logits(form_, block.x, w);
    if (form_.loss == Loss::logistic) {
      return z[0].gt(0).to(at::kLong);
    }
    return (form_.loss == Loss::pinned ? at::constant_pad_nd(z, {0, 0, 0, 1}) : z).argmax(0);
  }

 private:
  using Loss = LinearForm::Loss;

  at::Tensor wide_logits(const RowBlock& block, const at::Tensor& w) const {
    return logits(form_, block.x, w).to(at::kDouble);
  }

  LogitTerms terms(const RowBlock& block, const at::Tensor& z, bool derivatives) const {
    return logit_terms(form_, z, block.targets.view({block.x.size(0), -1}).t(), derivatives);
  }

  /// From points x outputs x rows.
  Evaluation sums(const RowBlock& block, const at::Tensor& z, bool gradients) const {
    const LogitTerms found = terms(block, z, gradients);
    return {weighed(found.losses, block.weights).sum({1, 2}),
            gradients ? pulled_back(form_, block.x,
                                    weighed(found.slope, block.weights).to(block.x.scalar_type()))
                      : at::Tensor()};
  }

  LinearForm form_;
};

}  // namespace

std::unique_ptr<BlockLoss> linear_loss(const LinearForm& form) {
  return std::make_unique<LinearLoss>(form);
}

}  // namespace dingo::tensor
