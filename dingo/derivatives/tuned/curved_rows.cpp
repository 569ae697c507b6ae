#include "dingo/derivatives/tuned/curved_rows.h"

#include <cmath>
#include <numeric>

#include "dingo/derivatives/tuned/scattered_rows.h"

namespace dingo::tuned {

template <typename T>
ShardView<T> CurvedRows<T>::of(const ShardView<T>& shard, const LinearForm& form, double share) {
  const std::int64_t count = shard.end - shard.begin;
  const bool coupled = form.couples_outputs();
  const auto curvature = [&](std::int64_t k) {
    return shard.cache->curvature.data() + k * shard.cache->stride;
  };
  const auto weight = [&](std::int64_t row) {
    return shard.weights != nullptr ? shard.weights[row] : 1;
  };
  // The trace of each row's second derivative by the logits.
  sizes_.assign(count, 0);
  for (std::int64_t k = 0; k < form.outputs; ++k) {
    const T* c = curvature(k) + shard.begin;
    for (std::int64_t i = 0; i < count; ++i) {
      sizes_[i] += weight(shard.begin + i) * (coupled ? c[i] * (1 - c[i]) : std::abs(c[i]));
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

  if (!cache_ || cache_->stride < kept) {
    cache_.emplace(form.outputs, count);
  }
  for (std::int64_t k = 0; k < form.outputs; ++k) {
    std::ranges::transform(rows_, cache_->curvature.data() + k * cache_->stride,
                           [from = curvature(k)](std::int64_t row) { return from[row]; });
  }
  ShardView<T> view{.x = shard.x,
                    .cache = &*cache_,
                    .end = kept,
                    .worker = shard.worker,
                    .weights = weights_.data(),
                    .mean_factor = shard.mean_factor};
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
