#include "dingo/derivatives/chunks/chunked_loss.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "dingo/derivatives/stored_rows.h"

namespace dingo {
namespace {

// Enough rows to hide the cost of dispatching each operation.
constexpr std::int64_t efficient_chunk_rows = 4096;
// On the CPU this much work hides it too, and larger temporaries cost page faults.
constexpr std::int64_t efficient_cpu_chunk_bytes = std::int64_t{8} << 20;
// Sums within a chunk are in the weights' type, so they must not grow long.
constexpr std::int64_t longest_chunk_rows = 32768;
// Beyond this a chunk gains nothing and its temporaries leave the processor's caches.
constexpr std::int64_t largest_chunk_bytes = std::int64_t{256} << 20;

}  // namespace

// NOLINTNEXTLINE(performance-unnecessary-value-param): its type is read as it is passed on.
ChunkedLoss::ChunkedLoss(std::unique_ptr<BlockLoss> loss, RowBlock rows, std::int64_t memory_budget)
    : ChunkedLoss(std::move(loss), rows, 1, rows.x.scalar_type(), memory_budget) {}

// A quarter of the budget is left for the chunk being worked on.
ChunkedLoss::ChunkedLoss(std::unique_ptr<BlockLoss> loss, RowBlock stored, double scale,
                         at::ScalarType dtype, std::int64_t memory_budget)
    : loss_(std::move(loss)),
      rows_(std::make_shared<StoredRows>(std::move(stored), scale, dtype, loss_->takes_sparse())),
      footprint_{loss_->footprint().fixed, loss_->footprint().per_row + rows_->widened_bytes()},
      chunk_rows_(std::clamp(std::min(memory_budget / 4, largest_chunk_bytes) / footprint_.per_row,
                             std::int64_t{1}, longest_chunk_rows)),
      capacity_(memory_budget - memory_budget / 4) {
  if (loss_->takes_all_rows()) {
    chunk_rows_ = std::max(chunk_rows_, memory_budget / footprint_.per_row);
  }
  chunk_rows_ = loss_->batch_rows() > 0 ? loss_->batch_rows() : chunk_rows_;
}

ChunkedLoss ChunkedLoss::on(RowBlock stored) const {
  ChunkedLoss other;
  other.loss_ = loss_;
  other.rows_ = std::make_shared<StoredRows>(rows_->of(std::move(stored)));
  other.footprint_ = footprint_;
  other.chunk_rows_ = chunk_rows_;
  other.capacity_ = capacity_;
  return other;
}

const RowBlock& ChunkedLoss::rows() const {
  return rows_->stored();
}

RowBlock ChunkedLoss::block(RowChunk chunk) const {
  return rows_->range(chunk.begin, chunk.rows());
}

RowBlock ChunkedLoss::select(std::span<const std::int64_t> rows) const {
  return rows_->select(rows);
}

std::int64_t ChunkedLoss::side_by_side(std::int64_t rows) const {
  return chunk_rows_ / rows;
}

RowChunks ChunkedLoss::cut(std::int64_t begin, std::int64_t end) const {
  const std::int64_t rows = end - begin;
  const std::int64_t count = (rows + chunk_rows_ - 1) / chunk_rows_;
  RowChunks chunks;
  chunks.reserve(count);
  for (std::int64_t k = 0; k < count; ++k) {
    chunks.push_back({begin + rows * k / count, begin + rows * (k + 1) / count});
  }
  return chunks;
}

RowChunks ChunkedLoss::cut_shards(const std::vector<std::int64_t>& offsets) const {
  std::int64_t enough = std::min(efficient_chunk_rows, (chunk_rows_ + 1) / 2);
  if (rows().x.is_cpu()) {
    enough = std::min(enough, efficient_cpu_chunk_bytes / footprint_.per_row + 1);
  }
  RowChunks chunks;
  std::int64_t begin = offsets.front();
  for (const std::int64_t end : offsets) {
    if (end - begin >= enough || loss_->batch_rows() > 0 || end == offsets.back()) {
      const RowChunks more = cut(begin, end);
      chunks.insert(chunks.end(), more.begin(), more.end());
      begin = end;
    }
  }
  return chunks;
}

const at::Tensor& ChunkedLoss::point() const {
  if (!w_.defined()) {
    throw std::logic_error("the derivatives have no current point; call move_to first");
  }
  return w_;
}

void ChunkedLoss::move_to(const at::Tensor& w) {
  w_ = w;
  kept_.clear();
  kept_bytes_ = 0;
}

at::Tensor ChunkedLoss::gradient(const RowChunks& chunks, const at::Tensor& w) {
  at::Tensor total = at::zeros_like(w, at::kDouble);
  for (const RowChunk& chunk : chunks) {
    total += loss_->sum(block(chunk), w, true).gradients[0];
  }
  return total;
}

void ChunkedLoss::make_room(const RowChunks& chunks) {
  const std::scoped_lock lock(*mutex_);
  std::int64_t missing = 0;
  for (const RowChunk& chunk : chunks) {
    missing += kept_.contains(chunk) ? 0 : footprint_.bytes(chunk.rows());
  }
  for (auto entry = kept_.begin(); entry != kept_.end() && kept_bytes_ + missing > capacity_;) {
    if (std::ranges::binary_search(chunks, entry->first)) {
      ++entry;
    } else {
      kept_bytes_ -= footprint_.bytes(entry->first.rows());
      entry = kept_.erase(entry);
    }
  }
}

std::shared_ptr<BlockHessian> ChunkedLoss::hessian(RowChunk chunk) {
  std::unique_lock lock(*mutex_);
  if (const auto entry = kept_.find(chunk); entry != kept_.end()) {
    return entry->second;
  }
  lock.unlock();
  std::shared_ptr<BlockHessian> built = loss_->hessian(block(chunk), point());
  lock.lock();
  // Products sweep the chunks in a cycle, so replacing the oldest would never give a hit.
  if (const std::int64_t bytes = footprint_.bytes(chunk.rows()); kept_bytes_ + bytes <= capacity_) {
    kept_.emplace(chunk, built);
    kept_bytes_ += bytes;
  }
  return built;
}

}  // namespace dingo
