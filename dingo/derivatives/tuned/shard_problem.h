#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/derivatives/tuned/lanes.h"
#include "dingo/solvers/vector_ops.h"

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

/// One worker's rows within a design matrix and a cache.
template <typename T>
struct ShardView {
  Design x;
  const RowCache<T>* cache = nullptr;
  const double* targets = nullptr;
  std::int64_t begin = 0;
  std::int64_t end = 0;
  std::int64_t worker = 0;
};

/// The local problem of a linear model; one object serves many workers in turn. Vectors may be
/// longer than the design matrix's weights, and only the shift acts on the further entries.
template <typename T>
class ShardProblem final : public LocalProblem {
 public:
  ShardProblem(const LinearForm& form, double shift) : form_(form), shift_(shift) {}

  /// Turns to another worker. `given` must outlive its solve.
  void assign(const ShardView<T>& shard, const std::vector<at::Tensor>& given,
              std::int64_t results) {
    shard_ = shard;
    given_ = &given;
    for (std::int64_t k = 0; k < results; ++k) {
      set_zero(result(k));
    }
  }

  std::int64_t worker() const override { return shard_.worker; }
  std::int64_t rows() const override { return shard_.end - shard_.begin; }
  const at::Tensor& given(std::int64_t k) const override { return given_->at(k); }
  const at::Tensor& result(std::int64_t k) override { return results_.vector(k, given(0)); }
  std::int64_t products() const { return products_; }

  // H v = X^T D X v / s + shift v
  void apply(const at::Tensor& v, const at::Tensor& out) override {
    ++products_;
    const RowCache<T>& cache = *shard_.cache;
    fused_pass(shard_.begin, shard_.end, v, out, [&](Block block, T* z, T* /*spare*/) {
      kernels_.curve(form_, cache.curvature.data() + block.begin, cache.stride, block.count, z);
    });
  }

  // X^T (slope(X w + X step) - slope(X w)) / s + shift step
  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override {
    const RowCache<T>& cache = *shard_.cache;
    const std::int64_t begin = shard_.begin + (row == all_rows ? 0 : row);
    const std::int64_t end = row == all_rows ? shard_.end : begin + 1;
    fused_pass(begin, end, step, out, [&](Block block, T* z, T* slope) {
      const Logits<T> moved{cache.logits.data() + block.begin, cache.stride, z};
      kernels_.loss(form_, moved, shard_.targets + block.begin, block.count, slope, nullptr);
      const T* before = cache.slope.data() + block.begin;
      for (std::int64_t k = 0; k < form_.outputs; ++k) {
        for (std::int64_t i = 0; i < block.count; ++i) {
          z[k * block_rows + i] = slope[k * block_rows + i] - before[k * cache.stride + i];
        }
      }
    });
  }

 private:
  /// out = shift v + mean over the rows of X^T middle(X v), one block at a time.
  template <typename Middle>
  void fused_pass(std::int64_t begin, std::int64_t end, const at::Tensor& v, const at::Tensor& out,
                  const Middle& middle) {
    const std::int64_t lanes = lanes_for((end - begin) * shard_.x.weights());
    const std::int64_t block_size = form_.outputs * block_rows;
    while (std::ssize(scratch_) < lanes) {
      scratch_.emplace_back(2 * block_size);
    }
    sums_.assign(1, static_cast<T*>(out.mutable_data_ptr()));
    axpby(shift_, v, 0, out);
    for (std::int64_t lane = 1; lane < lanes; ++lane) {
      const at::Tensor& sum = other_sums_.vector(lane - 1, out);
      set_zero(sum);
      sums_.push_back(static_cast<T*>(sum.mutable_data_ptr()));
    }
    const T* input = static_cast<const T*>(v.const_data_ptr());
    const double factor = 1.0 / static_cast<double>(end - begin);
    run_lanes(lanes, end - begin, [&](std::int64_t lane, std::int64_t from, std::int64_t to) {
      T* z = scratch_[lane].data();
      for_blocks(begin + from, begin + to, [&](Block block) {
        kernels_.multiply(shard_.x, block, input, z);
        middle(block, z, z + block_size);
        kernels_.accumulate(shard_.x, block, factor, z, sums_[lane]);
      });
    });
    for (std::int64_t lane = 1; lane < lanes; ++lane) {
      axpby(1, other_sums_.vector(lane - 1, out), 1, out);
    }
  }

  LinearForm form_;
  double shift_;
  Kernels<T> kernels_;
  ShardView<T> shard_;
  const std::vector<at::Tensor>* given_ = nullptr;
  Workspace results_;
  Workspace other_sums_;
  std::vector<T*> sums_;
  std::vector<Buffer<T>> scratch_;
  std::int64_t products_ = 0;
};

}  // namespace dingo::tuned
