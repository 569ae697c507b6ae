#include <ATen/ATen.h>

#include "dingo/models/linear/regression.h"

namespace dingo {
namespace {

/// r^2 / 2 for a residual r of at most delta, and delta (|r| - delta / 2) beyond.
class HuberRegression final : public Regression {
 public:
  struct Options {
    LinearOptions linear;
    double delta = 1;

    void describe(OptionVisitor& visitor) {
      linear.describe(visitor);
      visitor.number("delta", delta, Range::positive(), "the residual at which it turns linear");
    }
  };

  HuberRegression(const DataShape& shape, const Options& options)
      : Regression(shape, options.linear), delta_(options.delta) {}

  at::Tensor terms(const at::Tensor& z, const at::Tensor& y) const override {
    return at::huber_loss(z, y, at::Reduction::None, delta_);
  }
  LossTraits loss_traits() const override { return {.convex = true, .likelihood = false}; }

 private:
  double delta_;
};

}  // namespace

DINGO_REGISTER_MODEL(HuberRegression, "huber", "least squares that turns linear for outliers");

}  // namespace dingo
