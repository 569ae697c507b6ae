#include "dingo/derivatives/kronecker/row_noise.h"

#include <ATen/ATen.h>

namespace dingo {

// SplitMix64's constants. LibTorch has no unsigned shift, and the signed one mixes as well.
at::Tensor RowNoise::bits(std::int64_t count) {
  const at::Tensor keys = count % keys_.size(0) == 0 ? keys_ : keys_.narrow(0, 0, 1);
  const std::int64_t first = std::exchange(used_, used_ + count / keys.size(0));
  at::Tensor z = keys.unsqueeze(1).add(at::arange(first, used_, keys.options()),
                                       static_cast<std::int64_t>(0x9E3779B97F4A7C15));
  for (const std::uint64_t factor : {0xBF58476D1CE4E5B9, 0x94D049BB133111EB}) {
    z.bitwise_xor_(z.bitwise_right_shift(30)).mul_(static_cast<std::int64_t>(factor));
  }
  return z.flatten();
}

at::Tensor RowNoise::uniform(std::int64_t count) {
  return bits(count).to(at::kDouble).mul_(0x1p-64).add_(0.5);
}

at::Tensor RowNoise::signs_like(const at::Tensor& like) {
  return bits(like.numel()).lt(0).to(like.scalar_type()).mul_(2).sub_(1).view(like.sizes());
}

}  // namespace dingo
