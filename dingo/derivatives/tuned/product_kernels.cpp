// Thin matrix products with register tiles. A BLAS is slow here: with ten outputs it spends its
// time packing X, and it cannot keep images as bytes.

#include <algorithm>
#include <array>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "dingo/derivatives/tuned/buffer.h"
#include "dingo/derivatives/tuned/gram_kernel.h"
#include "dingo/derivatives/tuned/kernels.h"

// Arrays of vectors, which the tiles are, do not exist on scalable instruction sets.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dingo/derivatives/tuned/product_kernels.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#define DINGO_UNROLL _Pragma("GCC unroll 28")

HWY_BEFORE_NAMESPACE();
namespace dingo::tuned::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Index = std::int64_t;

/// Whether there are 32 vector registers. The oldest x86 target takes those tiles too, so that any
/// x86 CPU can test them.
constexpr bool roomy = HWY_TARGET != HWY_AVX2 && HWY_TARGET != HWY_SSE4;
template <typename X>
constexpr int largest_group = roomy && sizeof(X) == 1 ? 10 : 6;

/// Vectors of X in a tile for K outputs: as many as the registers allow. Widening a byte costs more
/// than loading a weight, so the groups of outputs are wide rather than the tiles tall.
constexpr int tile_height(int outputs) {
  if (roomy) {
    return outputs <= 6 ? 4 : outputs <= 9 ? 3 : 2;
  }
  return outputs <= 2 ? 4 : outputs <= 4 ? 3 : 2;
}

#if HWY_TARGET != HWY_SCALAR
/// z[0] and z[1] gain the sums of the even and of the odd elements.
template <typename D>
HWY_INLINE void add_alternate_elements(D d, hn::Vec<D> both, hn::TFromD<D>* z) {
  if constexpr (hn::MaxLanes(d) == 2) {
    hn::StoreU(hn::LoadU(d, z) + both, d, z);
  } else {
    const hn::Half<D> half;
    add_alternate_elements(half, hn::LowerHalf(half, both) + hn::UpperHalf(half, both), z);
  }
}
#endif

/// z[r] gains the sum of the elements of sums[r]. Two at a time take half the shuffles.
template <int R, typename D>
HWY_INLINE void add_element_sums(D d, const hn::Vec<D>* sums, hn::TFromD<D>* z) {
  int r = 0;
#if HWY_TARGET != HWY_SCALAR
  DINGO_UNROLL for (; r + 2 <= R; r += 2) {
    add_alternate_elements(
        d,
        hn::InterleaveLower(d, sums[r], sums[r + 1]) + hn::InterleaveUpper(d, sums[r], sums[r + 1]),
        z + r);
  }
#endif
  DINGO_UNROLL for (; r < R; ++r) {
    z[r] += hn::GetLane(hn::SumOfLanes(d, sums[r]));
  }
}

/// One vector of X's entries as T.
template <typename D, typename X>
HWY_INLINE hn::Vec<D> widen(D d, const X* x) {
  if constexpr (std::is_same_v<X, std::uint8_t>) {
    const auto whole =
        hn::PromoteTo(hn::Rebind<std::int32_t, D>(), hn::LoadU(hn::Rebind<X, D>(), x));
    if constexpr (std::is_same_v<hn::TFromD<D>, float>) {
      return hn::ConvertTo(d, whole);
    } else {
      return hn::PromoteTo(d, whole);
    }
  } else {
    return hn::LoadU(d, x);
  }
}

/// z[k][r] += x[r] . v[k] over `width` columns, for R rows and K outputs.
template <int R, int K, typename X, typename T>
HWY_INLINE void multiply_tile(const X* x, const T* v, Index stride, Index width, T* z) {
  const hn::ScalableTag<T> d;
  const Index length = hn::Lanes(d);
  hn::Vec<decltype(d)> sum[R * K];
  DINGO_UNROLL for (auto& s : sum) {
    s = hn::Zero(d);
  }
  const auto add_columns = [&](Index j,
                               const auto& entries_of) HWY_ATTR __attribute__((always_inline)) {
    hn::Vec<decltype(d)> entries[R];
    DINGO_UNROLL for (int r = 0; r < R; ++r) {
      entries[r] = entries_of(x + r * stride + j);
    }
    const T* of_output = v + j;
    DINGO_UNROLL for (int k = 0; k < K; ++k, of_output += stride) {
      auto weights = hn::LoadU(d, of_output);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
      if constexpr (R == 2 || (roomy && R > 2)) {
        asm("" : "+v"(weights.raw));  // GCC would load it again for each row, and loads are scarce.
      }
#endif
      DINGO_UNROLL for (int r = 0; r < R; ++r) {
        sum[k * R + r] = hn::MulAdd(entries[r], weights, sum[k * R + r]);
      }
    }
  };
  Index j = 0;
  for (; j + length <= width; j += length) {
    __builtin_prefetch(x + 6 * stride + R * j, 0, 3);  // Rows of tiles to come.
    add_columns(j, [&](const X* from) HWY_ATTR { return widen(d, from); });
  }
  // A last vector ends with the row, and leaves out the columns that have been counted.
  if (j > 0 && j < width) {
    const auto counted = hn::FirstN(d, j + length - width);
    add_columns(width - length, [&](const X* from) HWY_ATTR {
      return hn::IfThenZeroElse(counted, widen(d, from));
    });
    j = width;
  }
  DINGO_UNROLL for (int k = 0; k < K; ++k) {
    add_element_sums<R>(d, sum + k * R, z + k * block_rows);
  }
  for (; j < width; ++j) {
    for (int t = 0; t < R * K; ++t) {
      z[t / R * block_rows + t % R] += x[t % R * stride + j] * v[t / R * stride + j];
    }
  }
}

template <int K, typename X, typename T>
HWY_NOINLINE void multiply_outputs(const X* x, Index count, const T* v, Index stride, Index width,
                                   T* z) {
  Index i = 0;
  constexpr int rows = tile_height(K);
  for (; i + rows <= count; i += rows) {
    multiply_tile<rows, K>(x + i * stride, v, stride, width, z + i);
  }
  for (; i < count; ++i) {
    multiply_tile<1, K>(x + i * stride, v, stride, width, z + i);
  }
}

/// out[k] += sum over the rows of z[k][i] x[i], for C vectors of columns and K outputs.
template <int C, int K, typename X, typename T>
HWY_INLINE void accumulate_tile(const X* x, Index count, const T* z, Index stride, T* out,
                                const X* ahead) {
  const hn::ScalableTag<T> d;
  const Index length = hn::Lanes(d);
  hn::Vec<decltype(d)> sum[C * K];
  DINGO_UNROLL for (int t = 0; t < C * K; ++t) {
    sum[t] = hn::LoadU(d, out + t / C * stride + t % C * length);
  }
#pragma GCC unroll 2
  for (Index i = 0; i < count; ++i, x += stride, ahead += C * length) {
    DINGO_UNROLL for (int byte = 0; byte < C * length * Index{sizeof(X)}; byte += 64) {
      __builtin_prefetch(reinterpret_cast<const char*>(ahead) + byte, 0, 2);
    }
    hn::Vec<decltype(d)> entries[C];
    DINGO_UNROLL for (int c = 0; c < C; ++c) {
      entries[c] = widen(d, x + c * length);
    }
    DINGO_UNROLL for (int k = 0; k < K; ++k) {
      const auto weight = hn::Set(d, z[k * block_rows + i]);
      DINGO_UNROLL for (int c = 0; c < C; ++c) {
        sum[k * C + c] = hn::MulAdd(entries[c], weight, sum[k * C + c]);
      }
    }
  }
  DINGO_UNROLL for (int t = 0; t < C * K; ++t) {
    hn::StoreU(sum[t], d, out + t / C * stride + t % C * length);
  }
}

template <int K, typename X, typename T>
HWY_NOINLINE void accumulate_outputs(const X* x, Index count, const T* z, Index stride, Index width,
                                     T* out) {
  constexpr int columns = tile_height(K);
  const Index length = hn::Lanes(hn::ScalableTag<T>());
  // The next block has the whole of this pass to arrive in, and does so fastest in its own order.
  const auto ahead = [&](Index j) { return x + block_rows * stride + j * count; };
  Index j = 0;
  for (; j + columns * length <= width; j += columns * length) {
    accumulate_tile<columns, K>(x + j, count, z, stride, out + j, ahead(j));
  }
  for (; j + length <= width; j += length) {
    accumulate_tile<1, K>(x + j, count, z, stride, out + j, ahead(j));
  }
  // A last vector ends with the row, and the columns that have been counted are then put back.
  if (j > 0 && j < width) {
    const hn::ScalableTag<T> d;
    T* last = out + width - length;
    hn::Vec<decltype(d)> before[K];
    for (int k = 0; k < K; ++k) {
      before[k] = hn::LoadU(d, last + k * stride);
    }
    accumulate_tile<1, K>(x + width - length, count, z, stride, last, ahead(width - length));
    const auto counted = hn::FirstN(d, j + length - width);
    for (int k = 0; k < K; ++k) {
      T* to = last + k * stride;
      hn::StoreU(hn::IfThenElse(counted, before[k], hn::LoadU(d, to)), d, to);
    }
    j = width;
  }
  for (; j < width; ++j) {
    for (int k = 0; k < K; ++k) {
      for (Index i = 0; i < count; ++i) {
        out[k * stride + j] += z[k * block_rows + i] * x[i * stride + j];
      }
    }
  }
}

/// The size of the next group of the outputs that are `left`. A small group would do little with
/// each entry that it widens. Of 16 registers, fives and sixes make the best use.
template <typename X>
HWY_INLINE Index next_group(Index left) {
  if (roomy) {
    const Index groups = (left - 1) / largest_group<X> + 1;
    return (left - 1) / groups + 1;
  }
  return left <= 6 ? left : left <= 8 ? 4 : left == 9 ? 6 : 5;
}

/// The kernels for each size of a group, from 1.
template <typename X, typename T, int... Less>
constexpr auto group_kernels(std::integer_sequence<int, Less...> /*sizes less one*/) {
  return std::array{
      std::pair{&multiply_outputs<Less + 1, X, T>, &accumulate_outputs<Less + 1, X, T>}...};
}
template <typename X, typename T>
constexpr auto groups = group_kernels<X, T>(std::make_integer_sequence<int, largest_group<X>>());

/// The columns in which the block has entries.
HWY_INLINE Index used_width(const Design& x, Block block) {
  constexpr Index step = Design::triangle_step;
  return x.triangular ? (block.begin + block.count + step - 1) / step * step : x.features;
}

template <typename X, typename T>
void multiply_block(const Design& x, Block block, const T* v, T* z) {
  constexpr Index chunk = 16384 / sizeof(T);  // A group's weights stay in the L2 cache.
  const X* rows = static_cast<const X*>(x.data) + block.begin * x.features;
  const Index width = used_width(x, block);
  for (Index j = 0; j < width; j += chunk) {
    for (Index k = 0, size = 0; k < x.outputs; k += size) {
      size = next_group<X>(x.outputs - k);
      groups<X, T>[size - 1].first(rows + j, block.count, v + k * x.features + j, x.features,
                                   std::min(chunk, width - j), z + k * block_rows);
    }
  }
}

template <typename X, typename T>
void accumulate_block(const Design& x, Block block, const T* z, T* out) {
  const X* rows = static_cast<const X*>(x.data) + block.begin * x.features;
  for (Index k = 0, size = 0; k < x.outputs; k += size) {
    size = next_group<X>(x.outputs - k);
    groups<X, T>[size - 1].second(rows, block.count, z + k * block_rows, x.features,
                                  used_width(x, block), out + k * x.features);
  }
}

/// z[k] = factor z[k] + offsets[k], in whole vectors.
template <typename T>
HWY_INLINE void rescale(T* z, Index outputs, Index count, double factor, const T* offsets) {
  const hn::ScalableTag<T> d;
  for (Index k = 0; k < outputs; ++k, z += block_rows) {
    const auto offset = hn::Set(d, offsets == nullptr ? T{0} : offsets[k]);
    for (Index i = 0; i < count; i += hn::Lanes(d)) {
      hn::StoreU(hn::MulAdd(hn::LoadU(d, z + i), hn::Set(d, static_cast<T>(factor)), offset), d,
                 z + i);
    }
  }
}

template <typename T>
void multiply(const Design& x, Block block, const T* v, T* z) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < block.count; i += hn::Lanes(d)) {
    for (Index k = 0; k < x.outputs; ++k) {
      hn::StoreU(hn::Zero(d), d, z + k * block_rows + i);
    }
  }
  (x.bytes ? multiply_block<std::uint8_t, T> : multiply_block<T, T>)(x, block, v, z);
  if (x.intercept || x.scale != 1) {
    rescale(z, x.outputs, block.count, x.scale, x.intercept ? v + x.outputs * x.features : nullptr);
  }
}

template <typename T>
void accumulate(const Design& x, Block block, double factor, T* z, T* out) {
  for (Index k = 0; x.intercept && k < x.outputs; ++k) {
    double sum = 0;
    for (Index i = 0; i < block.count; ++i) {
      sum += z[k * block_rows + i];
    }
    out[x.outputs * x.features + k] += static_cast<T>(factor * sum);
  }
  rescale<T>(z, x.outputs, block.count, factor * x.scale, nullptr);
  (x.bytes ? accumulate_block<std::uint8_t, T> : accumulate_block<T, T>)(x, block, z, out);
}

// The rows are copied into whole vectors, and once more by feature. Each group of features then
// takes the part of the outputs in `accumulate`, as far as the diagonal.
void add_gram(const GramRows& rows, double* sums) {
  constexpr int group = 4;
  const hn::ScalableTag<double> d;
  const Index stride = rows.padded_width();
  const Buffer<double> x(block_rows * stride);
  const Buffer<double> by_feature(stride * block_rows);
  const Buffer<double> z(group * block_rows);
  const Buffer<double> factors(block_rows);
  for (Index begin = 0; begin < rows.count; begin += block_rows) {
    const Index count = std::min(block_rows, rows.count - begin);
    for (Index i = 0; i < count; ++i) {
      const double* from = rows.x + (begin + i) * rows.features;
      for (Index j = 0; j < rows.features; j += 8) {
        __builtin_prefetch(from + block_rows * rows.features + j, 0, 2);
      }
      double* row = x.data() + i * stride;
      *std::copy_n(from, rows.features, row) = 1;
      for (Index j = 0; j <= rows.features; ++j) {
        by_feature.data()[j * block_rows + i] = row[j];
      }
    }
    for (Index t = 0; t < rows.pairs; ++t) {
      std::copy_n(rows.factors + t * rows.count + begin, count, factors.data());
      for (Index a = 0; a <= rows.features; a += group) {
        for (Index i = 0; i < block_rows; i += hn::Lanes(d)) {
          const auto factor = hn::Load(d, factors.data() + i);
          DINGO_UNROLL for (Index k = 0; k < group; ++k) {
            hn::Store(factor * hn::Load(d, by_feature.data() + (a + k) * block_rows + i), d,
                      z.data() + k * block_rows + i);
          }
        }
        accumulate_outputs<group>(x.data(), count, z.data(), stride, (a + group + 7) / 8 * 8,
                                  sums + (t * stride + a) * stride);
      }
    }
  }
}

ProductKernels<float> float_products() {
  return {multiply<float>, accumulate<float>};
}

ProductKernels<double> double_products() {
  return {multiply<double>, accumulate<double>};
}

const char* target_name() {
  return hwy::TargetName(HWY_TARGET);
}

double burst(Index steps) {
  constexpr int chains = 12;
  const hn::ScalableTag<float> d;
  const auto half = hn::Set(d, 0.5F);
  hn::Vec<decltype(d)> sum[chains];
  DINGO_UNROLL for (int c = 0; c < chains; ++c) {
    sum[c] = hn::Iota(d, static_cast<float>(steps + c));
  }
  for (Index step = 0; step < steps; ++step) {
    DINGO_UNROLL for (auto& s : sum) {
      s = hn::MulAdd(s, half, half);
    }
  }
  auto total = hn::Zero(d);
  DINGO_UNROLL for (const auto& s : sum) {
    total = hn::Add(total, s);
  }
  // Using the sums keeps the loop alive.
  [[maybe_unused]] const volatile float sink = hn::GetLane(hn::SumOfLanes(d, total));
  return 2.0 * chains * static_cast<double>(hn::Lanes(d)) * static_cast<double>(steps);
}

}  // namespace dingo::tuned::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dingo::tuned {

HWY_EXPORT(float_products);
HWY_EXPORT(double_products);
HWY_EXPORT(target_name);
HWY_EXPORT(burst);
HWY_EXPORT(add_gram);

void add_dense_gram(const GramRows& rows, double* sums) {
  HWY_DYNAMIC_DISPATCH(add_gram)(rows, sums);
}

template <>
ProductKernels<float> product_kernels() {
  return HWY_DYNAMIC_DISPATCH(float_products)();
}

template <>
ProductKernels<double> product_kernels() {
  return HWY_DYNAMIC_DISPATCH(double_products)();
}

const char* instruction_set() {
  return HWY_DYNAMIC_DISPATCH(target_name)();
}

double multiply_add_burst(std::int64_t steps) {
  return HWY_DYNAMIC_DISPATCH(burst)(steps);
}

}  // namespace dingo::tuned
#endif
