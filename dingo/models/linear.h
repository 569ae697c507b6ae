#pragma once

#include <optional>

#include "dingo/models/model.h"

namespace dingo {

struct LinearOptions {
  bool intercept = false;

  void describe(OptionVisitor& visitor);
};

/// A loss of the logits W x + b, from W = 0 and b = 0.
class LinearModel : public Model {
 public:
  using Options = LinearOptions;

  /// The logits, rows x outputs.
  at::Tensor forward(const at::Tensor& x) override;
  std::optional<LinearForm> linear_form() const override { return form_; }

 protected:
  LinearModel(const DataShape& shape, const LinearForm& form);
  /// For a loss without a closed form.
  LinearModel(const DataShape& shape, std::int64_t outputs, const LinearOptions& options);

 private:
  std::optional<LinearForm> form_;
  at::Tensor weight_;
  at::Tensor bias_;
};

/// Cross-entropy. The last class's logit is fixed at 0, as in the paper, unless `all_classes`.
class Softmax : public LinearModel {
 public:
  struct Options {
    bool intercept = false;
    bool all_classes = false;

    void describe(OptionVisitor& visitor);
  };

  Softmax(const DataShape& shape, const Options& options);
  /// One logit for each class, the fixed one included.
  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  LossTraits loss_traits() const override { return {.convex = true}; }

 private:
  bool pinned_;
};

/// Two classes; the logit is that of the larger label.
class Logistic : public LinearModel {
 public:
  Logistic(const DataShape& shape, const Options& options);
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  LossTraits loss_traits() const override { return {.convex = true}; }
};

/// (x.w - y)^2 / 2, summed over the outputs.
class LeastSquares : public LinearModel {
 public:
  LeastSquares(const DataShape& shape, const Options& options);
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  LossTraits loss_traits() const override { return {.convex = true}; }
  Targets targets() const override { return Targets::numbers; }
};

/// (softplus(x.w) - y)^2, which is not convex.
class SoftplusLeastSquares : public LinearModel {
 public:
  SoftplusLeastSquares(const DataShape& shape, const Options& options);
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  LossTraits loss_traits() const override;
  Targets targets() const override { return Targets::numbers; }
};

}  // namespace dingo
