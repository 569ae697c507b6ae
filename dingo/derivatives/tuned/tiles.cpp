#include "dingo/derivatives/tuned/tiles.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace dingo::tuned {
namespace {

constexpr std::int64_t panel_columns = std::int64_t{1} << 13U;
constexpr std::int64_t longest_band = std::int64_t{1} << 16U;
constexpr std::int64_t entries_ahead = 256;
constexpr std::int64_t fewest_tiled_features = std::int64_t{1} << 20U;

}  // namespace

template <typename T>
std::unique_ptr<Tiles<T>> Tiles<T>::of(const Design& x, const std::vector<std::int64_t>& offsets) {
  // A band must come back to a line of weights several times.
  const std::int64_t bands = std::max(std::ssize(offsets) - 1, offsets.back() / longest_band);
  const bool pays = x.row_starts != nullptr && x.outputs == 1 &&
                    x.features >= fewest_tiled_features &&
                    x.row_starts[offsets.back()] / bands >= x.features / 4;
  return pays ? std::make_unique<Tiles>(x, offsets) : nullptr;
}

template <typename T>
Tiles<T>::Tiles(const Design& x, const std::vector<std::int64_t>& offsets)
    : x_(x),
      panels_((x.features - 1) / panel_columns + 1),
      bands_{0},
      entries_(
          std::make_unique_for_overwrite<Entry[]>(x.row_starts[offsets.back()] + entries_ahead)) {
  const std::int64_t workers = std::ssize(offsets) - 1;
  for (std::int64_t local = 0; local < workers; ++local) {
    const std::int64_t rows = offsets[local + 1] - offsets[local];
    const std::int64_t threads = (at::get_num_threads() - 1) / workers + 1;
    const std::int64_t count =
        std::min(rows, ((rows - 1) / (longest_band * threads) + 1) * threads);
    for (std::int64_t k = 1; k <= count; ++k) {
      bands_.push_back(offsets[local] + rows * k / count);
    }
  }
  ends_.resize((bands_.size() - 1) * panels_ + 1);
  at::parallel_for(0, std::ssize(bands_) - 1, 1, [&](std::int64_t first, std::int64_t last) {
    for (std::int64_t k = first; k < last; ++k) {
      fill(k);
    }
  });
}

template <typename T>
void Tiles<T>::fill(std::int64_t k) {
  const std::int32_t* starts = x_.row_starts + bands_[k];
  std::int64_t* next = &ends_[k * panels_ + 1];
  for (std::int64_t e = starts[0]; e < starts[band(k).count]; ++e) {
    ++next[x_.columns[e] / panel_columns];
  }
  std::exclusive_scan(next, next + panels_, next, std::int64_t{starts[0]});
  for (std::int64_t row = 0; row < band(k).count; ++row) {
    for (std::int64_t e = starts[row]; e < starts[row + 1]; ++e) {
      entries_[next[x_.columns[e] / panel_columns]++] = {
          static_cast<std::uint16_t>(row),
          static_cast<std::uint16_t>(x_.columns[e] % panel_columns),
          static_cast<const T*>(x_.data)[e]};
    }
  }
}

template <typename T>
std::pair<std::int64_t, std::int64_t> Tiles<T>::share(std::int64_t begin, std::int64_t end,
                                                      std::int64_t lane, std::int64_t lanes) const {
  const std::int64_t first = std::ranges::lower_bound(bands_, begin) - bands_.begin();
  const std::int64_t count = std::ranges::lower_bound(bands_, end) - bands_.begin() - first;
  return {first + count * lane / lanes, first + count * (lane + 1) / lanes};
}

// The CPU foresees neither the next panel's weights nor, past a page's end, the entries.
template <typename T>
template <typename Term>
void Tiles<T>::add_terms(std::int64_t k, const T* weights, const Term& term) const {
  constexpr std::int64_t group = 8;
  constexpr std::int64_t line = 64 / sizeof(T);
  for (std::int64_t panel = 0; panel < panels_; ++panel) {
    const std::int64_t first = panel * panel_columns;
    const Entry* entry = entries_.get() + ends_[k * panels_ + panel];
    const Entry* end = entries_.get() + ends_[k * panels_ + panel + 1];
    const T* next = weights + std::min(first + panel_columns, x_.features - 1);
    const T* last = weights + std::min(first + 2 * panel_columns, x_.features) - 1;
    for (; end - entry >= group; entry += group) {
      __builtin_prefetch(entry + entries_ahead);
      __builtin_prefetch(next, 0, 2);
      next += std::min(line, last - next);
      // All are read before any is written, so that the loads need not wait for the stores.
      std::array<std::pair<T*, T>, group> terms;
#pragma GCC unroll 8
      for (std::int64_t i = 0; i < group; ++i) {
        terms[i] = term(entry[i], first);
      }
#pragma GCC unroll 8
      for (const auto& [sum, value] : terms) {
        *sum += value;
      }
    }
    for (; entry < end; ++entry) {
      const auto [sum, value] = term(*entry, first);
      *sum += value;
    }
  }
}

template <typename T>
void Tiles<T>::multiply(std::int64_t k, const T* v, T* z) const {
  std::fill_n(z, band(k).count, x_.intercept ? v[x_.features] : 0);
  add_terms(k, v, [=](const Entry& entry, std::int64_t first) {
    return std::pair(z + entry.row, entry.value * v[first + entry.column]);
  });
}

template <typename T>
void Tiles<T>::accumulate(std::int64_t k, const T* z, T* out) const {
  add_terms(k, out, [=](const Entry& entry, std::int64_t first) {
    return std::pair(out + first + entry.column, entry.value * z[entry.row]);
  });
  if (x_.intercept) {
    out[x_.features] += static_cast<T>(std::accumulate(z, z + band(k).count, 0.0));
  }
}

template class Tiles<float>;
template class Tiles<double>;

}  // namespace dingo::tuned
