#include "dingo/derivatives/tensor/linear_loss.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/tensor/logits.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {
namespace {

at::Tensor weighed(const at::Tensor& by_row, const at::Tensor& weights) {
  return weights.defined() ? (by_row * weights).to(by_row.scalar_type()) : by_row;
}

class KeptCurvature final : public BlockHessian {
 public:
  KeptCurvature(const LinearShape& shape, Design x, at::Tensor weights, Curvature curvature)
      : shape_(shape),
        x_(std::move(x)),
        weights_(std::move(weights)),
        curvature_(std::move(curvature)) {}

  // X^T (D (X v))
  at::Tensor times(const at::Tensor& v) override {
    return pulled_back(shape_, x_,
                       weighed(curvature_.times(logits(shape_, x_.matrix(), v)), weights_));
  }

 private:
  LinearShape shape_;
  Design x_;
  at::Tensor weights_;
  Curvature curvature_;
};

class LinearLoss final : public BlockLoss {
 public:
  LinearLoss(std::shared_ptr<const RowLoss> loss, KeptDesigns designs)
      : loss_(std::move(loss)), shape_(loss_->shape), designs_(std::move(designs)) {}

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    return sums(block, logits(shape_, block.x, w).unsqueeze(0), gradient);
  }

  Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                        std::span<const double> steps, bool gradients) override {
    // In a closed form, as many points share their operations as have about this many logits.
    const std::int64_t stacked_logits = loss_->form ? std::int64_t{1} << 21 : 0;
    const at::Tensor xw = logits(shape_, block.x, w).to(at::kDouble);
    const at::Tensor xp = logits(shape_, block.x, p).to(at::kDouble);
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
    const LogitTerms terms =
        loss_->terms(logits(shape_, block.x, w), block.targets, Order::curvature);
    return std::make_unique<KeptCurvature>(shape_, designs_.of(block), block.weights,
                                           terms.curvature.to(w.scalar_type()));
  }

  Footprint footprint() const override {
    return {.fixed = 1024, .per_row = 8 * loss_->curvature_size() + designs_.bytes_per_row()};
  }
  bool takes_sparse() const override { return true; }

  at::Tensor count_correct(const RowBlock& block, const at::Tensor& w) override {
    return loss_->count_correct(logits(shape_, block.x, w), block.targets);
  }

 private:
  /// From points x outputs x rows.
  Evaluation sums(const RowBlock& block, const at::Tensor& z, bool gradients) {
    const LogitTerms terms =
        loss_->terms(z, block.targets, gradients ? Order::slope : Order::value);
    return {terms.sum(z.size(2), block.weights).view({-1}),
            gradients ? pulled_back(shape_, designs_.of(block),
                                    weighed(terms.slope, block.weights).to(block.x.scalar_type()))
                      : at::Tensor()};
  }

  std::shared_ptr<const RowLoss> loss_;
  LinearShape shape_;
  KeptDesigns designs_;
};

}  // namespace

std::unique_ptr<BlockLoss> linear_loss(std::shared_ptr<const RowLoss> loss, KeptDesigns designs) {
  return std::make_unique<LinearLoss>(std::move(loss), std::move(designs));
}

}  // namespace dingo::tensor
