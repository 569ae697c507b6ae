#pragma once

#include <ATen/core/Tensor.h>

#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "dingo/derivatives/chunks/block_loss.h"

namespace dingo {

class StoredRows;

/// Consecutive local rows that go through the loss in one call.
struct RowChunk {
  std::int64_t begin = 0;
  std::int64_t end = 0;

  std::int64_t rows() const { return end - begin; }
  auto operator<=>(const RowChunk&) const = default;
};
using RowChunks = std::vector<RowChunk>;

/// A loss on one process's rows, cut into chunks that fit a memory budget, with the chunks'
/// Hessians kept for the current point. The cuts never depend on what is kept, so neither does any
/// bit of a result.
class ChunkedLoss {
 public:
  ChunkedLoss(std::unique_ptr<BlockLoss> loss, RowBlock rows, std::int64_t memory_budget);
  /// From rows as Shards stores them, which become numbers of the given type a block at a time.
  ChunkedLoss(std::unique_ptr<BlockLoss> loss, RowBlock stored, double scale, at::ScalarType dtype,
              std::int64_t memory_budget);

  /// The same loss and budget on other stored rows, with nothing kept.
  ChunkedLoss on(RowBlock stored) const;

  BlockLoss& loss() { return *loss_; }
  const RowBlock& rows() const;
  RowBlock block(RowChunk chunk) const;
  RowBlock select(std::span<const std::int64_t> rows) const;
  /// How many shards of `rows` rows there is room to work on at once.
  std::int64_t side_by_side(std::int64_t rows) const;
  /// The memory that a chunk's Hessian takes.
  std::int64_t bytes_of(RowChunk chunk) const { return footprint_.bytes(chunk.rows()); }

  /// Nearly equal chunks of the rows from `begin` to `end`.
  RowChunks cut(std::int64_t begin, std::int64_t end) const;
  /// Chunks of all shards. Small shards are joined; a large one is cut as `cut` would cut it, so
  /// that sums over all workers and local solves share its Hessians.
  RowChunks cut_shards(const std::vector<std::int64_t>& offsets) const;

  const at::Tensor& point() const;
  void move_to(const at::Tensor& w);

  /// The summed loss's gradient at any `w`, in float64.
  at::Tensor gradient(const RowChunks& chunks, const at::Tensor& w);
  /// Call before products on these chunks: forgets the other chunks' Hessians if room is short.
  void make_room(const RowChunks& chunks);
  /// The chunk's Hessian at the current point, kept if it fits. Like `make_room`, it may be called
  /// from several threads if the loss may.
  std::shared_ptr<BlockHessian> hessian(RowChunk chunk);

 private:
  ChunkedLoss() = default;

  std::shared_ptr<BlockLoss> loss_;
  std::shared_ptr<const StoredRows> rows_;
  Footprint footprint_;
  std::int64_t chunk_rows_ = 1;
  std::int64_t capacity_ = 0;
  at::Tensor w_;
  std::map<RowChunk, std::shared_ptr<BlockHessian>> kept_;
  std::int64_t kept_bytes_ = 0;
  std::unique_ptr<std::mutex> mutex_ = std::make_unique<std::mutex>();
};

}  // namespace dingo
