#include "dingo/models/gaussian_mixture.h"

#include <ATen/ATen.h>

#include <cmath>
#include <numbers>

#include "dingo/models/losses.h"

namespace dingo {

void GaussianMixture::Options::describe(OptionVisitor& visitor) {
  visitor.choice("covariance", covariance, {"identity", "diagonal"},
                 "unit variances, or a fitted variance for each component and feature");
  // Equal means would stay equal under every method.
  visitor.number("spread", spread, Range::positive(),
                 "the standard deviation of the random initial means");
}

GaussianMixture::GaussianMixture(const DataShape& shape, const Options& options)
    : mixing_logit_(register_parameter("mixing_logit", at::zeros({1}))),
      means_(register_parameter("means",
                                at::randn({2, shape.features()}) * validated(options).spread)) {
  if (options.covariance == "diagonal") {
    log_variances_ = register_parameter("log_variances", at::zeros({2, shape.features()}));
  }
}

at::Tensor GaussianMixture::forward(const at::Tensor& x) {
  at::Tensor terms = (x.flatten(1).unsqueeze(1) - means_).square();
  if (log_variances_.defined()) {
    terms = terms * at::exp(-log_variances_) + log_variances_;
  }
  const at::Tensor log_shares = -stable_softplus(at::cat({-mixing_logit_, mixing_logit_}));
  return log_shares - (terms.sum(2) + means_.size(1) * std::log(2 * std::numbers::pi)) / 2;
}

at::Tensor GaussianMixture::loss(const at::Tensor& output, const at::Tensor& /*targets*/) {
  return -at::logsumexp(output, 1);
}

DINGO_REGISTER_MODEL(GaussianMixture, "gaussian-mixture",
                     "likelihood of a mixture of two Gaussians; needs no labels");

}  // namespace dingo
