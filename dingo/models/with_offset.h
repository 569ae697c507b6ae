#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "dingo/models/model.h"

namespace dingo {

/// A model whose loss adds each row's offset to the output. The offset travels as a last column of
/// the targets, so no back end needs to know of it.
class WithOffset final : public Model {
 public:
  WithOffset(const std::shared_ptr<Model>& model, std::vector<std::int64_t> label_shape);

  /// The targets that this takes, in the type of the offsets.
  static at::Tensor targets_with(const at::Tensor& targets, const at::Tensor& offsets);

  at::Tensor forward(const at::Tensor& x) override { return model_->forward(x); }
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  at::Tensor classified_correctly(const at::Tensor& output,
                                  const at::Tensor& targets) const override;

  Targets targets() const override { return model_->targets(); }
  at::Tensor predict(const at::Tensor& output) const override { return model_->predict(output); }
  LossTraits loss_traits() const override { return model_->loss_traits(); }
  std::vector<at::Tensor> trainable() const override { return model_->trainable(); }
  std::vector<at::Tensor> unpenalised() const override { return model_->unpenalised(); }
  void prepare(at::ScalarType dtype, at::Device device) override { model_->prepare(dtype, device); }

 private:
  /// The output with the offsets, and the model's targets.
  std::pair<at::Tensor, at::Tensor> apart(const at::Tensor& output,
                                          const at::Tensor& targets) const;

  std::shared_ptr<Model> model_;
  std::vector<std::int64_t> target_sizes_;
};

}  // namespace dingo
