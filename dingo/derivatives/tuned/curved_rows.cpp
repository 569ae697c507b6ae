#include "dingo/derivatives/tuned/curved_rows.h"

#include <cmath>
#include <numeric>

namespace dingo::tuned {

template <typename T>
double CurvedRows<T>::certain_size(std::int64_t count) const {
  const std::size_t rows = sizes_.size();
  double size = INFINITY;
  for (int sweep = 0; sweep < 4; ++sweep) {
    double rest = 0;
    double certain = 0;
#pragma omp simd reduction(+ : rest, certain)
    for (std::size_t i = 0; i < rows; ++i) {
      rest += sizes_[i] < size ? sizes_[i] : 0;
      certain += sizes_[i] < size ? 0 : 1;
    }
    size = rest / std::max(static_cast<double>(count) - certain, 1.0);
  }
  return size;
}

template <typename T>
RowView<T> CurvedRows<T>::of(const RowView<T>& shard, double share, std::int64_t sampled) {
  using Kind = Curvature::Kind;
  const bool samples = sampled > 0 && sampled < shard.count();
  if (shard.kind == Kind::graph || (share == 0 && !samples)) {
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
    const T squares = shard.kind == Kind::softmax ? 1 : 0;
    double* sizes = sizes_.data();
#pragma omp simd
    for (std::int64_t i = 0; i < count; ++i) {
      sizes[i] += std::abs(c[i]) * (1 - squares * c[i]);
    }
  }
  for (std::int64_t i = 0; shard.weights != nullptr && i < count; ++i) {
    sizes_[i] *= weight(shard.begin + i);
  }
  const double least =
      share * std::reduce(sizes_.begin(), sizes_.end()) / static_cast<double>(count);
  const double certain = samples ? certain_size(sampled) : 0;
  rows_.clear();
  weights_.clear();
  for (std::int64_t i = 0; i < count; ++i) {
    // A row's draw is a multiple of the golden ratio, so the sample changes little between points.
    const double draw = static_cast<double>((i + 1) * 0x9E3779B97F4A7C15U >> 11U) * 0x1p-53;
    if (sizes_[i] >= least && sizes_[i] >= draw * certain && (sizes_[i] > 0 || !samples)) {
      rows_.push_back(shard.begin + i);
      weights_.push_back(weight(shard.begin + i) * (sizes_[i] < certain ? certain / sizes_[i] : 1));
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
  features_.resize(std::max<std::size_t>(features_.size(), kept * size));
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
