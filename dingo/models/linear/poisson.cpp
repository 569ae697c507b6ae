#include <ATen/ATen.h>

#include "dingo/models/linear/regression.h"

namespace dingo {
namespace {

/// The negative log-likelihood of a count with the mean exp(z), without its constant log(y!).
class Poisson final : public Regression {
 public:
  using Regression::Regression;

  at::Tensor terms(const at::Tensor& z, const at::Tensor& y) const override {
    return z.exp() - y * z;
  }
  LossTraits loss_traits() const override {
    return {.convex = true, .labels = Range::at_least(0), .response = &at::Tensor::exp};
  }
};

}  // namespace

DINGO_REGISTER_MODEL(Poisson, "poisson", "exp(x.w) - y x.w, for counts and rates");

}  // namespace dingo
