#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>

#include "dingo/derivatives/derivatives.h"

namespace dingo {

/// Some rows, as a matrix in the type of the weights, and their targets.
struct RowBlock {
  at::Tensor x;
  at::Tensor targets;
  at::Tensor weights = {};  ///< Of the rows' losses, in float64; undefined if all are 1.
};

/// The Hessian of a block's summed loss at one point.
class BlockHessian {
 public:
  virtual ~BlockHessian() = default;
  /// A new vector in the type of `v`.
  virtual at::Tensor times(const at::Tensor& v) = 0;
  /// The same for each row of `vectors`.
  virtual at::Tensor times_each(const at::Tensor& vectors);
};

/// The memory that a BlockHessian takes.
struct Footprint {
  std::int64_t fixed = 0;
  std::int64_t per_row = 1;

  std::int64_t bytes(std::int64_t rows) const { return fixed + per_row * rows; }
};

/// The loss summed over a block of rows. The workers, chunks and caches around it are
/// `blockwise_derivatives`.
class BlockLoss {
 public:
  virtual ~BlockLoss() = default;

  /// At one point. Values are float64, and gradients have the type of the weights.
  virtual Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) = 0;
  /// The same at w + step p for each step.
  virtual Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                                std::span<const double> steps, bool gradients) = 0;
  /// `w` must keep its contents for as long as the result is used.
  virtual std::unique_ptr<BlockHessian> hessian(const RowBlock& block, const at::Tensor& w) = 0;
  virtual Footprint footprint() const = 0;
  /// Whether several threads may call it, each on a block of its own.
  virtual bool thread_safe() const { return false; }
  /// Whether a block's `x` may be CSR. Otherwise sparse rows are made dense, a block at a time.
  virtual bool takes_sparse() const { return false; }
  /// Whether the rows should be cut only where they do not fit the memory budget.
  virtual bool takes_all_rows() const { return false; }
  /// If not 0, the loss depends on the cuts. Each shard is then cut into nearly equal blocks of at
  /// most so many rows.
  virtual std::int64_t batch_rows() const { return 0; }

  /// How many rows it classifies correctly, as an int64 scalar; undefined if it does not classify.
  /// A classifier overrides either this or the two below.
  virtual at::Tensor count_correct(const RowBlock& block, const at::Tensor& w) {
    return classifies() ? predict(block, w).eq(block.targets).sum() : at::Tensor();
  }
  virtual bool classifies() const { return false; }
  /// Each row's class.
  virtual at::Tensor predict(const RowBlock& /*block*/, const at::Tensor& /*w*/) { return {}; }
};

/// Runs the workers one after another, each on all of LibTorch's threads. On the CPU, small shards
/// of a thread-safe loss run side by side instead.
std::unique_ptr<Derivatives> blockwise_derivatives(std::unique_ptr<BlockLoss> loss, Shards shards,
                                                   at::ScalarType dtype,
                                                   std::int64_t memory_budget);

/// Stored features as numbers of the given type; the same tensor if they already are, or are int64.
at::Tensor scaled_features(const at::Tensor& stored, double scale, at::ScalarType dtype);

}  // namespace dingo
