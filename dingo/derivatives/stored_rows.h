#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>

#include "dingo/derivatives/chunks/block_loss.h"

namespace dingo {

/// A CSR matrix of these arrays, which it shares and does not check.
at::Tensor csr_matrix(const at::Tensor& starts, const at::Tensor& columns, const at::Tensor& values,
                      std::int64_t width);

/// Hands out parts of the rows that Shards stores, as numbers of the weights' type.
class StoredRows {
 public:
  StoredRows(RowBlock stored, double scale, at::ScalarType dtype, bool keep_sparse);
  StoredRows(const Shards& shards, at::ScalarType dtype, bool keep_sparse)
      : StoredRows({shards.features, shards.targets, shards.weights}, shards.scale, dtype,
                   keep_sparse) {}

  /// Other rows, handed out in the same way.
  StoredRows of(RowBlock other) const { return {std::move(other), scale_, dtype_, keep_sparse_}; }

  const RowBlock& stored() const { return stored_; }
  RowBlock range(std::int64_t begin, std::int64_t count) const;
  /// With a `height`, sparse rows form a block-diagonal matrix with blocks of that many rows.
  RowBlock select(std::span<const std::int64_t> rows, std::int64_t height = 0) const;
  /// The memory that a row of `range` takes; none if it is a view.
  std::int64_t widened_bytes() const;
  /// The same for a row of `select`.
  std::int64_t copied_bytes() const;

 private:
  at::Tensor ready(const at::Tensor& x) const;

  RowBlock stored_;
  double scale_;
  at::ScalarType dtype_;
  bool keep_sparse_;
  at::Tensor starts_;  ///< Of sparse rows, on the host.
};

/// One worker's shard, as if a process held no other. It shares the rows.
Shards one_shard(const Shards& shards, std::int64_t local);

/// At most `count` of the rows, evenly spread, as a shard of their own without weights.
Shards spread_sample(const Shards& shards, std::int64_t count);

/// The rows of `vectors` times X'X / rows. A further column of theirs meets a column of ones.
at::Tensor gram_products(const Shards& shards, const at::Tensor& vectors);

/// The sum of each feature's p-th power, in float64. With p = 0 it counts those that are not zero.
at::Tensor column_powers(const Shards& shards, int p);

/// These rows' part of each feature's mean square over all processes, in float64.
at::Tensor share_of_mean_squares(const Shards& shards);

/// What a linear model's Hessian would have on its diagonal if the loss's curvature were 1, with 1
/// in the place of any 0. The result is like `w`.
at::Tensor scale_of_columns(const at::Tensor& mean_squares, std::int64_t outputs, double l2,
                            const at::Tensor& w);

}  // namespace dingo
