#pragma once

#include <ATen/core/Tensor.h>

#include <algorithm>
#include <cstdint>
#include <vector>

#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/derivatives/tuned/lanes.h"

namespace dingo::tuned {

/// What is cached for each row at the current point; entry (k, i) is at k * stride + i.
template <typename T>
struct RowCache {
  RowCache(std::int64_t outputs, std::int64_t rows)
      : stride(rows), logits(outputs * rows), slope(outputs * rows), curvature(outputs * rows) {}

  std::int64_t stride;
  Buffer<T> logits;
  Buffer<T> slope;
  Buffer<T> curvature;
};

/// Copies `count` values of each output between arrays with different strides.
template <typename From, typename To>
void copy_rows(const From* from, std::int64_t from_stride, To* to, std::int64_t to_stride,
               std::int64_t outputs, std::int64_t count) {
  for (std::int64_t k = 0; k < outputs; ++k) {
    std::copy_n(from + k * from_stride, count, to + k * to_stride);
  }
}

/// Adds multiples of the rows of `given` to each of the lane's totals: `shares` is totals x rows.
template <typename T>
void add_multiples(const at::Tensor& given, const std::vector<double>& shares, Lane<T>& lane) {
  const std::int64_t d = given.size(1);
  for (std::int64_t t = 0; t < std::ssize(shares); ++t) {
    const T* vector = given.const_data_ptr<T>() + t % given.size(0) * d;
    double* total = lane.total(t / given.size(0));
    for (std::int64_t j = 0; shares[t] != 0 && j < d; ++j) {
      total[j] += shares[t] * vector[j];
    }
  }
}

template <typename T>
class Tiles;

/// One worker's rows within a design matrix and a cache.
template <typename T>
struct ShardView {
  Design x;
  const RowCache<T>* cache = nullptr;
  const double* targets = nullptr;
  std::int64_t begin = 0;
  std::int64_t end = 0;
  std::int64_t worker = 0;
  std::int64_t target_stride = 0;
  const double* weights = nullptr;  ///< Of the rows; optional.
  double mean_factor = 0;           ///< With weights, what turns their sums into means.
  const Tiles<T>* tiles = nullptr;  ///< Optional: the same entries as `x`.

  /// The logits of the block that starts at `row`, ready for the loss kernel.
  Logits<T> logits(std::int64_t row, Logits<T> given) const {
    given.target_stride = target_stride;
    given.weights = weights == nullptr ? nullptr : weights + row;
    return given;
  }
  /// z = D z for a block, with the rows' weights.
  void curve(const LossKernels<T>& kernels, const LinearForm& form, Block block, T* z) const {
    kernels.curve(form, cache->curvature.data() + block.begin, cache->stride, block.count, z);
    weigh(block, z);
  }
  /// Multiplies a block's values by their rows' weights.
  void weigh(Block block, T* z) const {
    for (std::int64_t k = 0; weights != nullptr && k < x.outputs; ++k) {
      for (std::int64_t i = 0; i < block.count; ++i) {
        z[k * block_rows + i] *= static_cast<T>(weights[block.begin + i]);
      }
    }
  }
};

}  // namespace dingo::tuned
