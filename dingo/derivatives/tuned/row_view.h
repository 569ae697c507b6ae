#pragma once

#include <ATen/ATen.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/tuned/shard_view.h"

namespace dingo::tuned {

/// Some rows as a pass takes them: where their entries, targets and weights are, and what is cached
/// for them at a point. It owns none of those.
template <typename T>
struct RowView : ShardView<T> {
  /// The targets as a RowLoss takes them. Row r has the entry r + label_shift.
  const at::Tensor* labels = nullptr;
  std::int64_t label_shift = 0;
  std::int64_t row_work = 0;      ///< The multiply-adds of a product with one row.
  std::int64_t first_cached = 0;  ///< The row that the cache begins with.
  /// How the cache holds the curvature. Blocks are as `curve_blocks` takes them.
  Curvature::Kind kind = Curvature::Kind::diagonal;
  /// For that kind, the graph of exactly these rows, once a product has built it.
  std::shared_ptr<const Curvature> graph = nullptr;

  std::int64_t count() const { return this->end - this->begin; }
  std::int64_t work() const { return count() * row_work; }
  /// The row's entry for the first output in one of the cache's buffers.
  T* cached(const Buffer<T>& buffer, std::int64_t row) const {
    return buffer.data() + (row - first_cached);
  }
  /// How many numbers the cache holds of a row's curvature.
  std::int64_t curvature_planes() const {
    const std::int64_t k = this->x.outputs;
    return kind == Curvature::Kind::blocks ? k * (k + 1) / 2 : k;
  }

  /// Those of a local worker, with each output's weights together.
  RowView shard(const Shards& shards, std::int64_t local) const {
    RowView view = *this;
    view.x.interleaved = false;
    view.begin = shards.offsets[local];
    view.end = shards.offsets[local + 1];
    view.worker = shards.first_worker + local;
    view.mean_factor = shards.mean_factor(local);
    view.row_work = work_of(view.x, view.begin, view.end) / view.count();
    view.graph = nullptr;
    return view;
  }

  /// The same rows, numbered from 0, with other entries and another cache of the same kind.
  template <typename U>
  RowView<U> with_design(const Design& design, const RowCache<U>* other) const {
    const auto from_begin = [&](const double* all) {
      return all == nullptr ? all : all + this->begin;
    };
    return {{design, other, from_begin(this->targets), 0, count(), this->worker,
             this->target_stride, from_begin(this->weights), this->mean_factor},
            labels,
            label_shift + this->begin,
            design.weights(),
            0,
            kind};
  }
};

/// Copies some rows of a dense matrix together.
template <typename T>
void gather_rows(const Design& x, std::span<const std::int64_t> rows, char* to) {
  const std::int64_t size = x.row_bytes<T>();
  for (const std::int64_t row : rows) {
    to = std::copy_n(static_cast<const char*>(x.data) + row * size, size, to);
  }
}

/// A batch's rows as a view, whose weights are the batch's times the rows'.
template <typename T>
class BatchRows {
 public:
  BatchRows(const RowView<T>& all, const RowLoss& loss, const Batch& batch)
      : view_(all), weights_(batch.weights) {
    const std::int64_t count = std::ssize(batch.rows);
    const std::int64_t targets = !loss.form ? 0 : loss.form->couples_outputs() ? 1 : all.x.outputs;
    targets_.resize(targets * count + padding);
    weights_.resize(count + padding);
    for (std::int64_t i = 0; i < count; ++i) {
      for (std::int64_t k = 0; k < targets; ++k) {
        targets_[k * count + i] = all.targets[k * all.target_stride + batch.rows[i]];
      }
      weights_[i] *= all.weights != nullptr ? all.weights[batch.rows[i]] : 1;
    }
    if (!loss.form) {
      labels_ = all.labels->index_select(0, at::tensor(batch.rows, at::kLong));
    }
    view_.x.row_list = batch.rows.data();
    view_.tiles = nullptr;
    view_.begin = 0;
    view_.end = view_.target_stride = count;
    view_.targets = targets_.data();
    view_.weights = weights_.data();
    view_.labels = &labels_;
  }
  BatchRows(const BatchRows&) = delete;
  BatchRows& operator=(const BatchRows&) = delete;

  const RowView<T>& view() const { return view_; }

 private:
  RowView<T> view_;
  std::vector<double> targets_;
  std::vector<double> weights_;
  at::Tensor labels_;
};

}  // namespace dingo::tuned
