#include <ATen/ATen.h>

#include "dingo/models/linear/regression.h"

namespace dingo {
namespace {

/// The negative log-likelihood of a gamma variable with the mean exp(z), up to its dispersion.
class Gamma final : public Regression {
 public:
  using Regression::Regression;

  at::Tensor terms(const at::Tensor& z, const at::Tensor& y) const override {
    return z + y * (-z).exp();
  }
  LossTraits loss_traits() const override {
    return {.convex = true,
            .labels = Range::positive(),
            .response = &at::Tensor::exp,
            .likelihood = false};
  }
};

}  // namespace

DINGO_REGISTER_MODEL(Gamma, "gamma", "x.w + y exp(-x.w), for positive amounts");

}  // namespace dingo
