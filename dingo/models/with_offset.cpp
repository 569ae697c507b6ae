#include "dingo/models/with_offset.h"

#include <ATen/ATen.h>

#include "dingo/core/shape.h"

namespace dingo {

WithOffset::WithOffset(const std::shared_ptr<Model>& model, std::vector<std::int64_t> label_shape)
    : model_(register_module("model", model)), target_sizes_(std::move(label_shape)) {
  if (entries_in(target_sizes_) == 1 || model->targets() == Targets::none) {
    target_sizes_.clear();
  }
  target_sizes_.insert(target_sizes_.begin(), -1);
}

at::Tensor WithOffset::targets_with(const at::Tensor& targets, const at::Tensor& offsets) {
  return at::column_stack({targets.reshape({targets.size(0), -1}).to(offsets.dtype()), offsets});
}

std::pair<at::Tensor, at::Tensor> WithOffset::apart(const at::Tensor& output,
                                                    const at::Tensor& targets) const {
  if (!output.defined()) {
    throw InputError(
        "data.offset is added to the model's output, but this model gives only a loss");
  }
  std::vector<std::int64_t> column(std::max<std::int64_t>(output.dim(), 1), 1);
  column[0] = -1;
  const at::Tensor plain = targets.slice(1, 0, -1).reshape(target_sizes_);
  return {output + targets.select(1, -1).reshape(column),
          model_->targets() == Targets::classes ? plain.to(at::kLong) : plain};
}

at::Tensor WithOffset::loss(const at::Tensor& output, const at::Tensor& targets) {
  const auto [moved, plain] = apart(output, targets);
  return model_->loss(moved, plain);
}

at::Tensor WithOffset::classified_correctly(const at::Tensor& output,
                                            const at::Tensor& targets) const {
  const auto [moved, plain] = apart(output, targets);
  return model_->classified_correctly(moved, plain);
}

}  // namespace dingo
