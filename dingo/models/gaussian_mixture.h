#pragma once

#include <string>

#include "dingo/models/model.h"

namespace dingo {

/// The negative log-likelihood of p N(m_1, S_1) + (1 - p) N(m_2, S_2), with p = sigmoid(t). The
/// weights are t, the two means and, if they are fitted, the logarithms of the diagonals of S.
class GaussianMixture : public Model {
 public:
  struct Options {
    std::string covariance = "identity";
    double spread = 1;

    void describe(OptionVisitor& visitor);
  };

  GaussianMixture(const DataShape& shape, const Options& options);
  /// The log of each component's share times its density, rows x 2.
  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  Targets targets() const override { return Targets::none; }

 private:
  at::Tensor mixing_logit_;
  at::Tensor means_;
  at::Tensor log_variances_;
};

}  // namespace dingo
