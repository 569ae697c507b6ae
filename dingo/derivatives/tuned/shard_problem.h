#pragma once

#include <c10/util/FunctionRef.h>

#include <algorithm>
#include <cstdint>
#include <utility>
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
    for (std::int64_t k = 0; weights != nullptr && k < form.outputs; ++k) {
      for (std::int64_t i = 0; i < block.count; ++i) {
        z[k * block_rows + i] *= static_cast<T>(weights[block.begin + i]);
      }
    }
  }
};

/// out += factor X^T middle(X v) over the lane's share of some of the shard's rows; `middle`
/// changes `z`. `out` may be null.
template <typename T>
void sweep_rows(const ShardView<T>& shard, const ProductKernels<T>& kernels, Block rows,
                std::int64_t lane, std::int64_t lanes, const T* v, T* z,
                c10::function_ref<void(Block)> middle, double factor, T* out);

/// The local problem of a linear model; one object serves many workers in turn. Vectors may be
/// longer than the design matrix's weights, and only the shift acts on the further entries.
template <typename T>
class ShardProblem final : public LocalProblem {
 public:
  ShardProblem(const LinearForm& form, double shift, at::Tensor diagonal = {})
      : form_(form), shift_(shift), diagonal_(std::move(diagonal)) {}

  /// Turns to another worker. `given` must outlive its solve.
  void assign(const ShardView<T>& shard, const std::vector<at::Tensor>& given,
              std::int64_t results) {
    if ((shard.x.row_starts == nullptr) != (shard_.x.row_starts == nullptr)) {
      kernels_ = Kernels<T>(shard.x);
    }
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
    fused_pass(shard_.begin, shard_.end, v, out,
               [&](Block block, T* z, T* /*spare*/) { shard_.curve(kernels_, form_, block, z); });
  }

  // X^T (slope(X w + X step) - slope(X w)) / s + shift step
  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override {
    const RowCache<T>& cache = *shard_.cache;
    const std::int64_t begin = shard_.begin + (row == all_rows ? 0 : row);
    const std::int64_t end = row == all_rows ? shard_.end : begin + 1;
    fused_pass(begin, end, step, out, [&](Block block, T* z, T* slope) {
      const Logits<T> moved =
          shard_.logits(block.begin, {cache.logits.data() + block.begin, cache.stride, z});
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
    const std::int64_t lanes = lanes_for(work_of(shard_.x, begin, end));
    const std::int64_t block_size = form_.outputs * block_rows;
    while (std::ssize(scratch_) < lanes) {
      scratch_.emplace_back(2 * block_size);
    }
    sums_.assign(1, static_cast<T*>(out.mutable_data_ptr()));
    axpby(shift_, v, 0, out);
    if (diagonal_.defined()) {
      out.addcmul_(v, diagonal_);
    }
    for (std::int64_t lane = 1; lane < lanes; ++lane) {
      const at::Tensor& sum = other_sums_.vector(lane - 1, out);
      set_zero(sum);
      sums_.push_back(static_cast<T*>(sum.mutable_data_ptr()));
    }
    const T* input = static_cast<const T*>(v.const_data_ptr());
    const double factor =
        (shard_.weights == nullptr ? 1 : shard_.mean_factor * static_cast<double>(rows())) /
        static_cast<double>(end - begin);
    run_lanes(lanes, lanes, [&](std::int64_t lane, std::int64_t /*from*/, std::int64_t /*to*/) {
      T* z = scratch_[lane].data();
      sweep_rows<T>(
          shard_, kernels_, {begin, end - begin}, lane, lanes, input, z,
          [&](Block block) { middle(block, z, z + block_size); }, factor, sums_[lane]);
    });
    for (std::int64_t lane = 1; lane < lanes; ++lane) {
      axpby(1, other_sums_.vector(lane - 1, out), 1, out);
    }
  }

  LinearForm form_;
  double shift_;
  at::Tensor diagonal_;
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
