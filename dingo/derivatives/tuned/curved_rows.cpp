#include "dingo/derivatives/tuned/curved_rows.h"

#include <cmath>
#include <numeric>

namespace dingo::tuned {

template <typename T>
RowView<T> CurvedRows<T>::of(const RowView<T>& shard, double share) {
  using Kind = Curvature::Kind;
  if (shard.kind == Kind::graph) {
    return shard;
  }
  const std::int64_t count = shard.count();
  const auto curvature = [&](std::int64_t plane) {
    return shard.cached(shard.cache->curvature, shard.begin) + plane * shard.cache->stride;
  };
  const auto weight = [&](std::int64_t row) {
    return shard.weights != nullptr ? shard.weights[row] : 1;
  };
  // The trace of each row's second derivative by the logits.
  sizes_.assign(count, 0);
  for (std::int64_t k = 0; k < shard.x.outputs; ++k) {
    const T* c = curvature(shard.kind == Kind::blocks ? k * (k + 3) / 2 : k);
    for (std::int64_t i = 0; i < count; ++i) {
      sizes_[i] += weight(shard.begin + i) *
                   (shard.kind == Kind::softmax ? c[i] * (1 - c[i]) : std::abs(c[i]));
    }
  }
  const double least =
      share * std::reduce(sizes_.begin(), sizes_.end()) / static_cast<double>(count);
  rows_.clear();
  weights_.clear();
  for (std::int64_t i = 0; i < count; ++i) {
    if (sizes_[i] >= least) {
      rows_.push_back(shard.begin + i);
      weights_.push_back(weight(shard.begin + i));
    }
  }
  const std::int64_t kept = std::ssize(rows_);
  if (kept == count || kept == 0) {
    return shard;
  }

  const std::int64_t planes = shard.curvature_planes();
  if (!cache_ || cache_->stride < kept || cache_->curvature.size() < planes * cache_->stride) {
    cache_.emplace(0, count).curvature = Buffer<T>(planes * count);
  }
  for (std::int64_t k = 0; k < planes; ++k) {
    std::ranges::transform(
        rows_, cache_->curvature.data() + k * cache_->stride,
        [&, from = curvature(k)](std::int64_t row) { return from[row - shard.begin]; });
  }
  RowView<T> view = shard.with_design(shard.x, &*cache_);
  view.end = kept;
  view.weights = weights_.data();
  view.row_work = shard.row_work;
  if (shard.x.row_starts != nullptr) {
    view.x.row_list = rows_.data();
    return view;
  }
  const std::int64_t size = shard.x.template row_bytes<T>();
  features_.resize(count * size);
  run_lanes(lanes_for(kept * size), kept, [&](std::int64_t, std::int64_t begin, std::int64_t end) {
    gather_rows<T>(shard.x, std::span(rows_).subspan(begin, end - begin),
                   features_.data() + begin * size);
  });
  view.x.data = features_.data();
  return view;
}

template class CurvedRows<float>;
template class CurvedRows<double>;

}  // namespace dingo::tuned
