#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <utility>

namespace dingo {

/// Random numbers for a batch of rows, made on its device. Each row has a key, so its numbers do
/// not depend on the rows that it is batched with.
class RowNoise {
 public:
  /// An int64 for each row.
  explicit RowNoise(at::Tensor keys) : keys_(std::move(keys)) {}

  std::int64_t rows() const { return keys_.size(0); }
  /// The next numbers, in float64 and uniform from 0 to 1. Each row has an equal share of them, in
  /// the rows' order, if they can be so divided.
  at::Tensor uniform(std::int64_t count);
  /// Each is 1 or -1.
  at::Tensor signs_like(const at::Tensor& like);

 private:
  at::Tensor bits(std::int64_t count);

  at::Tensor keys_;
  std::int64_t used_ = 0;
};

}  // namespace dingo
