#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/tuned/shard_problem.h"

namespace dingo::tuned {

/// Copies some rows of a dense matrix together.
template <typename T>
void gather_rows(const Design& x, std::span<const std::int64_t> rows, char* to) {
  const std::int64_t size = x.row_bytes<T>();
  for (const std::int64_t row : rows) {
    to = std::copy_n(static_cast<const char*>(x.data) + row * size, size, to);
  }
}

/// For at most a block of rows from anywhere in the view: adds their gradients at `w` to `out`,
/// each times its `factor` and its own weight, and returns the same sum of their losses.
template <typename T>
double add_scattered_rows(const ShardView<T>& all, const Kernels<T>& kernels,
                          const LinearForm& form, std::span<const std::int64_t> rows,
                          std::span<const double> factors, const T* w, Lane<T>& lane, T* out) {
  const Block block{0, std::ssize(rows)};
  Design x = all.x;
  if (x.row_starts != nullptr) {
    x.row_list = rows.data();
  } else {
    lane.gathered.resize(block_rows * x.row_bytes<T>());
    gather_rows<T>(all.x, rows, lane.gathered.data());
    x.data = lane.gathered.data();
  }
  std::vector<double> targets((form.couples_outputs() ? 1 : form.outputs) * block_rows);
  std::array<double, block_rows> weights{};
  for (std::int64_t i = 0; i < block.count; ++i) {
    for (std::int64_t k = 0; k * block_rows < std::ssize(targets); ++k) {
      targets[k * block_rows + i] = all.targets[k * all.target_stride + rows[i]];
    }
    weights[i] = factors[i] * (all.weights != nullptr ? all.weights[rows[i]] : 1);
  }
  kernels.multiply(x, block, w, lane.logits.data());
  const double value = kernels.loss(
      form, {.base = lane.logits.data(), .target_stride = block_rows, .weights = weights.data()},
      targets.data(), block.count, lane.slope.data(), nullptr);
  kernels.accumulate(x, block, 1, lane.slope.data(), out);
  return value;
}

}  // namespace dingo::tuned
