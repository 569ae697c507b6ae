#pragma once

#include <memory>
#include <vector>

#include "dingo/models/model.h"
#include "dingo/problem/terms.h"

namespace dingo {

/// A module's parameters, with no loss of their own.
class BareWeights : public Model {
 public:
  explicit BareWeights(const torch::nn::Module& module);

  at::Tensor forward(const at::Tensor& /*x*/) override { return {}; }
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  Targets targets() const override { return Targets::none; }
};

/// A term as a model whose input is a column of row numbers, or of batch numbers. It has neither
/// the term's weight nor a mean over other rows than those.
class TermModel final : public BareWeights {
 public:
  /// The term's rows must be on the weights' device.
  TermModel(std::shared_ptr<Model> weights, Term term);

  void prepare(at::ScalarType dtype, at::Device device) override {
    weights_->prepare(dtype, device);
  }
  at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) override;
  /// What the function gives for some rows, or for one batch.
  at::Tensor values(const at::Tensor& x);
  const Term& term() const { return term_; }

 private:
  /// The loss of each row, or their mean.
  at::Tensor losses(const at::Tensor& x);

  std::shared_ptr<Model> weights_;
  Term term_;
  at::Tensor first_parameter_;
  at::ScalarType own_dtype_;
};

/// Copies of some rows of a dense or CSR tensor, on its device.
at::Tensor rows_by_number(const at::Tensor& all, const at::Tensor& numbers);

}  // namespace dingo
