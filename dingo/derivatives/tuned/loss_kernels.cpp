// The closed form with one row in each element of a vector. Losses are computed in float64 whatever
// T is, so that a line search can tell close values apart.

#include <cstdint>
#include <type_traits>

#include "dingo/derivatives/tuned/kernels.h"

// A block's rows must be a whole number of vectors, which scalable instruction sets do not promise.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dingo/derivatives/tuned/loss_kernels.cpp"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace dingo::tuned::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Index = std::int64_t;
using Wide = hn::ScalableTag<double>;
using Doubles = hn::Vec<Wide>;

template <typename T>
HWY_INLINE Doubles load(const T* from) {
  if constexpr (std::is_same_v<T, float>) {
    return hn::PromoteTo(Wide(), hn::LoadU(hn::Rebind<float, Wide>(), from));
  } else {
    return hn::LoadU(Wide(), from);
  }
}

template <typename T>
HWY_INLINE void store(Doubles values, T* to) {
  if constexpr (std::is_same_v<T, float>) {
    // Products of smaller numbers would be subnormal, which some CPUs handle very slowly.
    values = hn::IfThenZeroElse(hn::Lt(hn::Abs(values), hn::Set(Wide(), 1e-25)), values);
    const hn::Rebind<float, Wide> narrow;
    hn::StoreU(hn::DemoteTo(narrow, values), narrow, to);
  } else {
    hn::StoreU(values, Wide(), to);
  }
}

#include "dingo/derivatives/closed_form-inl.h"

/// The rows of a block from `i` on, one in each element.
template <typename T>
struct LossRows {
  HWY_INLINE Index parts() const { return outputs; }
  HWY_INLINE Doubles logit(Index k) const {
    const Doubles base = load(logits.base + k * logits.stride + i);
    return logits.change == nullptr
               ? base
               : hn::MulAdd(number(logits.step), load(logits.change + k * block_rows + i), base);
  }
  HWY_INLINE Doubles target(Index k) const { return load(targets + k * logits.target_stride + i); }
  HWY_INLINE Doubles if_label(Index k, Doubles a) const {
    return hn::IfThenElseZero(hn::Eq(target(0), number(static_cast<double>(k))), a);
  }

  HWY_INLINE bool differentiates() const { return slopes != nullptr; }
  HWY_INLINE Doubles slope(Index k) const { return load(slopes + k * block_rows + i); }
  HWY_INLINE void set_slope(Index k, Doubles a) const {
    if (slopes != nullptr) {
      store(a, slopes + k * block_rows + i);
    }
  }
  HWY_INLINE void set_curvature(Index k, Doubles a) const {
    if (curvatures != nullptr) {
      store(a, curvatures + k * block_rows + i);
    }
  }

  static HWY_INLINE Doubles number(double a) { return hn::Set(Wide(), a); }
  static HWY_INLINE Doubles sum_of(Doubles a) { return a; }
  static HWY_INLINE Doubles max_of(Doubles a) { return a; }
  static HWY_INLINE Doubles max(Doubles a, Doubles b) { return hn::Max(a, b); }
  static HWY_INLINE Doubles abs(Doubles a) { return hn::Abs(a); }
  /// exp(a) for a <= 0, as a normal number.
  static HWY_INLINE Doubles decay(Doubles a) { return hn::Exp(Wide(), max(a, number(-300))); }
  static HWY_INLINE Doubles log(Doubles a) { return hn::Log(Wide(), a); }
  static HWY_INLINE Doubles log1p(Doubles a) { return hn::Log1p(Wide(), a); }
  static HWY_INLINE Doubles if_negative(Doubles z, Doubles a, Doubles b) {
    return hn::IfThenElse(hn::Lt(z, number(0)), a, b);
  }

  Logits<T> logits;
  const double* targets;
  T* slopes;
  T* curvatures;
  Index outputs;
  Index i;
};

template <typename T>
double loss(const LinearForm& form, const Logits<T>& logits, const double* targets, Index count,
            T* slope, T* curvature) {
  const Wide d;
  Doubles sum = hn::Zero(d);
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    LossRows<T> rows{logits, targets, slope, curvature, form.outputs, i};
    Doubles values = row_losses(rows, form);
    if (logits.weights != nullptr) {
      const Doubles weights = load(logits.weights + i);
      values = values * weights;
      for (Index k = 0; slope != nullptr && k < form.outputs; ++k) {
        rows.set_slope(k, rows.slope(k) * weights);
      }
    }
    sum = hn::Add(sum, hn::IfThenElseZero(hn::FirstN(d, count - i), values));
  }
  return hn::GetLane(hn::SumOfLanes(d, sum));
}

// D is diag(c) or, for cross-entropy, diag(c) - c c'.
template <typename T>
void curve(const LinearForm& form, const T* curvature, Index stride, Index count, T* z) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    auto mean = hn::Zero(d);
    for (Index k = 0; form.couples_outputs() && k < form.outputs; ++k) {
      mean = mean + hn::LoadU(d, curvature + k * stride + i) * hn::LoadU(d, z + k * block_rows + i);
    }
    for (Index k = 0; k < form.outputs; ++k) {
      T* u = z + k * block_rows + i;
      hn::StoreU(hn::LoadU(d, curvature + k * stride + i) * (hn::LoadU(d, u) - mean), d, u);
    }
  }
}

template <typename T>
void curve_blocks(const T* blocks, Index stride, Index outputs, Index count, const T* z, T* out) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    const T* entry = blocks + i;
    for (Index a = 0; a < outputs; ++a, entry += stride) {
      const auto za = hn::LoadU(d, z + a * block_rows + i);
      auto sum = hn::Zero(d);
      for (Index b = 0; b < a; ++b, entry += stride) {
        __builtin_prefetch(entry + block_rows, 0, 2);  // The CPU cannot follow so many streams.
        const auto dab = hn::LoadU(d, entry);
        T* earlier = out + b * block_rows + i;
        hn::StoreU(hn::MulAdd(dab, za, hn::LoadU(d, earlier)), d, earlier);
        sum = hn::MulAdd(dab, hn::LoadU(d, z + b * block_rows + i), sum);
      }
      hn::StoreU(hn::MulAdd(hn::LoadU(d, entry), za, sum), d, out + a * block_rows + i);
    }
  }
}

LossKernels<float> float_losses() {
  return {loss<float>, curve<float>, curve_blocks<float>};
}

LossKernels<double> double_losses() {
  return {loss<double>, curve<double>, curve_blocks<double>};
}

}  // namespace dingo::tuned::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dingo::tuned {

HWY_EXPORT(float_losses);
HWY_EXPORT(double_losses);

template <>
LossKernels<float> loss_kernels() {
  return HWY_DYNAMIC_DISPATCH(float_losses)();
}

template <>
LossKernels<double> loss_kernels() {
  return HWY_DYNAMIC_DISPATCH(double_losses)();
}

}  // namespace dingo::tuned
#endif
