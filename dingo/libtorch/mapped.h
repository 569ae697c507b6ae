#pragma once

#include <ATen/core/Tensor.h>
#include <ATen/functorch/DynamicLayer.h>
#include <ATen/functorch/PlumbingHelper.h>

#include <cstdint>

namespace dingo {

/// LibTorch's vmap, for as long as this lives: operations on a tensor from `enter` are done for
/// each entry of its first dimension at once.
class Mapped {
 public:
  explicit Mapped(std::int64_t count)
      : count_(count),
        level_(at::functorch::initAndPushDynamicLayer(at::functorch::TransformType::Vmap, count,
                                                      at::functorch::RandomnessType::Error)) {}
  Mapped(const Mapped&) = delete;
  Mapped& operator=(const Mapped&) = delete;
  ~Mapped() { at::functorch::popDynamicLayerAndDeleteMetadata(); }

  at::Tensor enter(const at::Tensor& all) const {
    return all.defined() ? at::functorch::makeBatched(all, std::optional<std::int64_t>(0), level_)
                         : all;
  }
  /// The results, stacked.
  at::Tensor leave(const at::Tensor& each) const {
    if (!each.defined()) {
      return each;
    }
    const auto [all, dim] = at::functorch::unwrapTensorAtLevel(each, level_);
    std::vector<std::int64_t> sizes = each.sizes().vec();
    sizes.insert(sizes.begin(), count_);
    return dim ? all.movedim(*dim, 0) : all.expand(sizes);
  }

 private:
  std::int64_t count_;
  std::int64_t level_;
};

}  // namespace dingo
