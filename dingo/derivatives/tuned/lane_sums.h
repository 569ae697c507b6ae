#pragma once

#include <ATen/ATen.h>

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "dingo/derivatives/tuned/lanes.h"

namespace dingo::tuned {

/// Calls body(interleaved index, index) for every weight, on several threads if there are many.
template <typename Body>
void for_both_layouts(const Design& x, const Body& body) {
  constexpr std::int64_t tile = 64;  // Of features, so that both layouts stay in the first cache.
  const std::int64_t outputs = x.interleaved ? x.outputs : 1;
  const std::int64_t features = x.interleaved ? x.features : x.outputs * x.features;
  run_lanes(lanes_for(8 * x.weights()), features,
            [&](std::int64_t, std::int64_t begin, std::int64_t end) {
              for (const std::int64_t step = outputs > 1 ? tile : end; begin < end; begin += step) {
                const std::int64_t stop = std::min(begin + step, end);
                for (std::int64_t k = 0; k < outputs; ++k) {
                  for (std::int64_t j = begin; j < stop; ++j) {
                    body(j * outputs + k, k * features + j);
                  }
                }
              }
            });
  for (std::int64_t index = outputs * features; index < x.weights(); ++index) {
    body(index, index);
  }
}

/// Moves the lane's first `size` sums in T to `out`, by adding.
template <typename T>
void drain_into(Lane<T>& lane, std::int64_t size, T* out) {
  T* partial = lane.partial(0);
#pragma omp simd
  for (std::int64_t j = 0; j < size; ++j) {
    out[j] += partial[j];
    partial[j] = 0;
  }
}

/// out = factor times the sum of the lanes' vector `k`, which `x` lays out. Leaves the lanes' at
/// zero.
template <typename T>
void drain_lanes(std::vector<Lane<T>>& lanes, const Design& x, std::int64_t k, double factor,
                 double* out) {
  const bool totals = std::ranges::any_of(lanes, &Lane<T>::has_total);
  for (Lane<T>& lane : lanes) {
    lane.restart();
  }
  if (!totals && lanes.size() <= 2) {
    T* first = lanes.front().partial(k);
    T* last = lanes.back().partial(k);
    return for_both_layouts(x, [=](std::int64_t from, std::int64_t to) {
      const double sum = std::exchange(first[from], 0);
      out[to] = (sum + std::exchange(last[from], 0)) * factor;
    });
  }
  // Lanes are added in the layout that they have, so that only one pass has to rearrange.
  double* sums = lanes.front().total(k);
  run_lanes(lanes_for(8 * x.weights()), x.weights(),
            [&](std::int64_t, std::int64_t begin, std::int64_t end) {
              for (Lane<T>& lane : lanes) {
                T* partial = lane.partial(k);
                double* total = lane.has_total() ? lane.total(k) : sums;
                for (std::int64_t j = begin; j < end; ++j) {
                  const double flushed = total != sums ? std::exchange(total[j], 0) : 0;
                  sums[j] += flushed + std::exchange(partial[j], 0);
                }
              }
            });
  for_both_layouts(x, [=](std::int64_t from, std::int64_t to) {
    out[to] = std::exchange(sums[from], 0) * factor;
  });
}

}  // namespace dingo::tuned
