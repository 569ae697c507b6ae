#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

namespace dingo {

/// The rows that one process holds: its workers' shards, one after another.
struct Shards {
  /// rows x features, contiguous; bytes (for images) or the type of the weights.
  at::Tensor features;
  double scale = 1;                   ///< A feature is its stored value times this.
  std::vector<std::int64_t> shape;    ///< The natural shape of a row.
  at::Tensor targets;                 ///< One for each row, as `Model::targets` asks.
  std::vector<std::int64_t> offsets;  ///< Where each local worker's rows begin, then their end.
  std::int64_t first_worker = 0;      ///< The first local worker's number in the cluster.
  std::int64_t total_rows = 0;        ///< n, over all processes.

  std::int64_t rows() const { return offsets.back(); }
  std::int64_t workers() const { return std::ssize(offsets) - 1; }
  std::int64_t rows_of(std::int64_t local) const { return offsets[local + 1] - offsets[local]; }
};

}  // namespace dingo
