// Products with a block of CSR rows. With one output they are scalar loops, which gathers do not
// beat. With several, an entry meets a vector of its feature's interleaved weights.

#include <algorithm>
#include <array>
#include <cstdint>

#include "dingo/derivatives/tuned/kernels.h"

#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dingo/derivatives/tuned/sparse_kernels.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace dingo::tuned::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Index = std::int64_t;

/// Outputs from `begin` to `end`, covered by `Count` vectors of which the last ends at `end`.
template <typename T, std::size_t Width, std::size_t Count>
struct Span {
  static constexpr Index length = hn::MaxLanes(hn::CappedTag<T, Width>());
  HWY_INLINE Index operator[](std::size_t n) const {
    return n + 1 < Count ? begin + static_cast<Index>(n) * length : end - length;
  }

  Index begin;
  Index end;
};

/// Calls body(span) so as to cover the outputs from `k` on in few passes over a row.
template <typename T, std::size_t Width = 8, typename Body>
HWY_INLINE void for_spans(Index k, Index outputs, const Body& body) {
  constexpr Index length = Span<T, Width, 1>::length;
  for (Index end = 0; k + length <= outputs; k = end) {
    end = std::min(outputs, k + 4 * length);
    switch ((end - k - 1) / length) {
      case 0:
        body(Span<T, Width, 1>{k, end});
        break;
      case 1:
        body(Span<T, Width, 2>{k, end});
        break;
      case 2:
        body(Span<T, Width, 3>{k, end});
        break;
      default:
        body(Span<T, Width, 4>{k, end});
    }
  }
  if constexpr (Width > 1) {
    for_spans<T, Width / 2>(k, outputs, body);
  }
}

template <typename T>
struct SparseRow {
  HWY_INLINE SparseRow(const Design& x, Block block, Index i) {
    const Index place = block.begin + i;
    const Index row = x.row_list != nullptr ? x.row_list[place] : place;
    columns = x.columns + x.row_starts[row];
    values = static_cast<const T*>(x.data) + x.row_starts[row];
    size = x.row_starts[row + 1] - x.row_starts[row];
    last = (x.row_list != nullptr ? size
                                  : x.row_starts[block.begin + block.count] - x.row_starts[row]) -
           1;
  }

  HWY_INLINE T dot(const T* v) const {
    std::array<T, 4> sums{};
    Index j = 0;
    for (; j + 4 <= size; j += 4) {
      sums[0] += values[j] * v[columns[j]];
      sums[1] += values[j + 1] * v[columns[j + 1]];
      sums[2] += values[j + 2] * v[columns[j + 2]];
      sums[3] += values[j + 3] * v[columns[j + 3]];
    }
    for (; j < size; ++j) {
      sums[0] += values[j] * v[columns[j]];
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  /// Meanwhile fetches the entries that lie `ahead`, which the next block's product will need.
  HWY_INLINE void add_to(T factor, T* out, Index ahead) const {
    constexpr Index step = 8;
    Index j = 0;
    for (; j + step <= size; j += step) {
      __builtin_prefetch(columns + j + ahead, 0, 2);
      __builtin_prefetch(values + j + ahead, 0, 2);
#pragma GCC unroll 8
      for (Index e = 0; e < step; ++e) {
        out[columns[j + e]] += factor * values[j + e];
      }
    }
    for (; j < size; ++j) {
      out[columns[j]] += factor * values[j];
    }
  }

  /// Asks for the weights of a later entry, which are too scattered for the CPU to foresee.
  template <std::size_t Bytes>
  HWY_INLINE void fetch_ahead(const T* v, Index outputs, Index j) const {
    const auto* later =
        reinterpret_cast<const char*>(v + columns[std::min(j + 12, last)] * outputs);
    for (std::size_t byte = 0; byte <= Bytes; byte += 64) {
      __builtin_prefetch(later + byte);
    }
  }

  /// z[k] = the row's product with output k, for the outputs in `span`.
  template <std::size_t Width, std::size_t Count>
  HWY_INLINE void dots(Span<T, Width, Count> span, const T* v, Index outputs, T* z) const {
    const hn::CappedTag<T, Width> d;
    std::array<hn::Vec<decltype(d)>, Count> sums;
    sums.fill(hn::Zero(d));
    for (Index j = 0; j < size; ++j) {
      fetch_ahead<Count * Width * sizeof(T)>(v + span.begin, outputs, j);
      const T* from = v + columns[j] * outputs;
      for (std::size_t n = 0; n < Count; ++n) {
        sums[n] = hn::MulAdd(hn::Set(d, values[j]), hn::LoadU(d, from + span[n]), sums[n]);
      }
    }
    for (std::size_t n = 0; n < Count; ++n) {
      std::array<T, Width> elements;
      hn::StoreU(sums[n], d, elements.data());
      for (Index e = 0; e < span.length; ++e) {
        z[(span[n] + e) * block_rows] = elements[e];
      }
    }
  }

  template <std::size_t Width, std::size_t Count>
  HWY_INLINE void add_each(Span<T, Width, Count> span, T factor, const T* z, Index outputs,
                           T* out) const {
    const hn::CappedTag<T, Width> d;
    std::array<hn::Vec<decltype(d)>, Count> factors;
    for (std::size_t n = 0; n < Count; ++n) {
      std::array<T, Width> elements;
      for (Index e = 0; e < span.length; ++e) {
        elements[e] = factor * z[(span[n] + e) * block_rows];
      }
      factors[n] = hn::LoadU(d, elements.data());
    }
    for (Index j = 0; j < size; ++j) {
      fetch_ahead<Count * Width * sizeof(T)>(out + span.begin, outputs, j);
      T* to = out + columns[j] * outputs;
      // All are read before any is written, since the last may overlap the one before it.
      std::array<hn::Vec<decltype(d)>, Count> sums;
      for (std::size_t n = 0; n < Count; ++n) {
        sums[n] = hn::MulAdd(hn::Set(d, values[j]), factors[n], hn::LoadU(d, to + span[n]));
      }
      for (std::size_t n = 0; n < Count; ++n) {
        hn::StoreU(sums[n], d, to + span[n]);
      }
    }
  }

  const std::int32_t* columns;
  const T* values;
  Index size;
  Index last;  ///< The last entry that may be looked at, which can lie in the next row.
};

template <typename T>
void multiply_sparse(const Design& x, Block block, const T* v, T* z) {
  const bool together = x.interleaved && x.outputs > 1;
  for (Index i = 0; i < block.count; ++i) {
    const SparseRow<T> row(x, block, i);
    Index k = 0;
    if (together) {
      for_spans<T>(0, x.outputs, [&](auto span) HWY_ATTR { row.dots(span, v, x.outputs, z + i); });
      k = x.outputs;
    }
    for (; k < x.outputs; ++k) {
      z[k * block_rows + i] = row.dot(v + k * x.features);
    }
    for (k = 0; x.intercept && k < x.outputs; ++k) {
      z[k * block_rows + i] += v[x.outputs * x.features + k];
    }
  }
}

template <typename T>
void accumulate_sparse(const Design& x, Block block, double factor, T* z, T* out) {
  const bool together = x.interleaved && x.outputs > 1;
  const auto scale = static_cast<T>(factor);
  const Index ahead = x.row_list != nullptr
                          ? 0
                          : x.row_starts[block.begin + block.count] - x.row_starts[block.begin];
  for (Index i = 0; i < block.count; ++i) {
    const SparseRow<T> row(x, block, i);
    Index k = 0;
    if (together) {
      for_spans<T>(0, x.outputs,
                   [&](auto span) HWY_ATTR { row.add_each(span, scale, z + i, x.outputs, out); });
      k = x.outputs;
    }
    for (; k < x.outputs; ++k) {
      row.add_to(scale * z[k * block_rows + i], out + k * x.features, ahead);
    }
  }
  for (Index k = 0; x.intercept && k < x.outputs; ++k) {
    double sum = 0;
    for (Index i = 0; i < block.count; ++i) {
      sum += z[k * block_rows + i];
    }
    out[x.outputs * x.features + k] += static_cast<T>(factor * sum);
  }
}

ProductKernels<float> float_sparse() {
  return {multiply_sparse<float>, accumulate_sparse<float>};
}

ProductKernels<double> double_sparse() {
  return {multiply_sparse<double>, accumulate_sparse<double>};
}

}  // namespace dingo::tuned::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dingo::tuned {

HWY_EXPORT(float_sparse);
HWY_EXPORT(double_sparse);

template <>
ProductKernels<float> sparse_kernels() {
  return HWY_DYNAMIC_DISPATCH(float_sparse)();
}

template <>
ProductKernels<double> sparse_kernels() {
  return HWY_DYNAMIC_DISPATCH(double_sparse)();
}

}  // namespace dingo::tuned
#endif
