#pragma once

#include <ATen/Parallel.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/tuned/buffer.h"

// A lane is one thread's fixed share of some work. Shares depend only on the thread count and are
// summed in order, so results repeat bit for bit.

namespace dingo::tuned {

/// How many lanes `work` multiply-adds deserve; waking a thread costs a few microseconds.
inline std::int64_t lanes_for(std::int64_t work) {
  constexpr std::int64_t least = std::int64_t{1} << 17U;
  return at::in_parallel_region()
             ? 1
             : std::clamp<std::int64_t>(work / least, 1, at::get_num_threads());
}

/// The multiply-adds of a product with some rows, or their equal in time if the rows are sparse.
inline std::int64_t work_of(const Design& x, std::int64_t begin, std::int64_t end) {
  return x.row_starts == nullptr
             ? (end - begin) * x.weights()
             : std::int64_t{8} * x.outputs * (x.row_starts[end] - x.row_starts[begin]);
}

/// Calls body(lane, begin, end) in parallel on even shares of 0 .. count.
template <typename Body>
void run_lanes(std::int64_t lanes, std::int64_t count, const Body& body) {
  if (lanes == 1) {
    body(0, 0, count);
    return;
  }
  at::parallel_for(0, lanes, 1, [&](std::int64_t first, std::int64_t last) {
    for (std::int64_t lane = first; lane < last; ++lane) {
      body(lane, count * lane / lanes, count * (lane + 1) / lanes);
    }
  });
}

/// One lane's scratch blocks and running sums. Kernels add to `partial` in T, which moves to a
/// float64 total before rounding errors can build up.
template <typename T>
class Lane {
 public:
  Lane(const Design& x, std::int64_t vectors, std::int64_t value_count,
       std::int64_t flush_rows = 32 * block_rows)
      : logits(x.outputs * block_rows),
        slope(x.outputs * block_rows),
        curvature(x.outputs * block_rows),
        values(value_count),
        dimension_(x.weights()),
        flush_rows_(flush_rows),
        partial_(vectors * dimension_) {}

  T* partial(std::int64_t vector) { return partial_.data() + vector * dimension_; }
  double* total(std::int64_t vector) {
    if (!total_) {
      total_.emplace(partial_.size());
    }
    return total_->data() + vector * dimension_;
  }
  /// False while the totals are all zero.
  bool has_total() const { return total_.has_value(); }
  /// After `partial` and `total` have been read and zeroed.
  void restart() { pending_ = 0; }

  /// Notes that more rows were added to `partial`.
  void added(std::int64_t rows) {
    pending_ += rows;
    if (pending_ >= flush_rows_) {
      flush();
    }
  }

  void flush() {
    T* partial = partial_.data();
    double* total = this->total(0);
    const std::int64_t size = partial_.size();
#pragma omp simd
    for (std::int64_t j = 0; j < size; ++j) {
      total[j] += partial[j];
      partial[j] = 0;
    }
    pending_ = 0;
  }

  Buffer<T> logits;
  Buffer<T> slope;
  Buffer<T> curvature;
  std::vector<double> values;
  std::vector<char> gathered;  ///< A block of scattered rows, copied together.

 private:
  std::int64_t dimension_;
  std::int64_t flush_rows_;
  Buffer<T> partial_;
  std::optional<Buffer<double>> total_;
  std::int64_t pending_ = 0;
};

}  // namespace dingo::tuned
