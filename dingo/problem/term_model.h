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
  /// What the function gives for some rows, or for one batch. If `instead` is defined, the function
  /// gets that for the tensor in this `place`.
  at::Tensor values(const at::Tensor& x, std::size_t place = 0, const at::Tensor& instead = {});
  /// The loss of each row, or their mean, from those.
  at::Tensor losses(const at::Tensor& given) const;
  const Term& term() const { return term_; }

 private:
  std::shared_ptr<Model> weights_;
  Term term_;
  at::Tensor first_parameter_;
  at::ScalarType own_dtype_;
};

/// A term with its weight, as a linear model of the tensor in one `place`. The targets are the
/// rows' numbers. For `loss`, the function gets the logits as that tensor, and finds the identity
/// for weights. That is the same loss only if `inspect` has found the term to be linear.
class LinearTerm final : public BareWeights {
 public:
  LinearTerm(std::shared_ptr<TermModel> term, std::size_t place, LinearShape shape)
      : BareWeights(static_cast<const torch::nn::Module&>(*term)),
        term_(std::move(term)),
        place_(place),
        shape_(shape),
        parameters_(trainable()) {}

  void prepare(at::ScalarType dtype, at::Device device) override { term_->prepare(dtype, device); }
  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) override;
  /// Puts the weights back after `loss`, once its graph has been used.
  void release();

 private:
  std::shared_ptr<TermModel> term_;
  std::size_t place_;
  LinearShape shape_;
  std::vector<at::Tensor> parameters_;
  std::vector<at::Tensor> own_;
};

/// With these parameters, which are named 0, 1 and so on.
std::shared_ptr<torch::nn::Module> module_of(const std::vector<at::Tensor>& weights);

/// Copies of some rows of a dense or CSR tensor, on its device.
at::Tensor rows_by_number(const at::Tensor& all, const at::Tensor& numbers);

}  // namespace dingo
