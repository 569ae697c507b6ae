// Each loss and its derivatives by the logits, with one row in each lane. Losses are computed in
// float64 whatever T is, so that a line search can tell close values apart.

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
using Loss = LinearForm::Loss;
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

template <typename T>
HWY_INLINE Doubles logit(const Logits<T>& logits, Index k, Index i) {
  const Doubles base = load(logits.base + k * logits.stride + i);
  return logits.change == nullptr ? base
                                  : hn::MulAdd(hn::Set(Wide(), logits.step),
                                               load(logits.change + k * block_rows + i), base);
}

/// exp(x) for x <= 0, as a normal number.
HWY_INLINE Doubles decay(Doubles x) {
  return hn::Exp(Wide(), hn::Max(x, hn::Set(Wide(), -300.0)));
}

/// log(sum exp z) - z_y. The slope is p - onehot(y) and the curvature is p.
template <typename T>
HWY_INLINE Doubles cross_entropy(const LinearForm& form, const Logits<T>& logits, Doubles y,
                                 Index i, T* slope, T* curvature) {
  const Wide d;
  const bool pinned = form.loss == Loss::pinned;
  Doubles top = pinned ? hn::Zero(d) : logit(logits, 0, i);
  for (Index k = 0; k < form.outputs; ++k) {
    top = hn::Max(top, logit(logits, k, i));
  }
  Doubles sum = pinned ? decay(hn::Neg(top)) : hn::Zero(d);
  Doubles chosen = hn::Zero(d);
  for (Index k = 0; k < form.outputs; ++k) {
    const Doubles z = logit(logits, k, i);
    const Doubles e = decay(hn::Sub(z, top));
    sum = hn::Add(sum, e);
    chosen = hn::IfThenElse(hn::Eq(y, hn::Set(d, static_cast<double>(k))), z, chosen);
    if (slope != nullptr) {
      store(e, slope + k * block_rows + i);
    }
  }
  const Doubles one = hn::Set(d, 1.0);
  const Doubles inverse = hn::Div(one, sum);
  for (Index k = 0; slope != nullptr && k < form.outputs; ++k) {
    const Index at = k * block_rows + i;
    const Doubles p = hn::Mul(load(slope + at), inverse);
    const auto is_label = hn::Eq(y, hn::Set(d, static_cast<double>(k)));
    store(hn::Sub(p, hn::IfThenElseZero(is_label, one)), slope + at);
    if (curvature != nullptr) {
      store(p, curvature + at);
    }
  }
  return hn::Add(hn::Sub(top, chosen), hn::Log(d, sum));
}

/// The losses of a single logit.
template <typename T>
HWY_INLINE Doubles single_output(Loss loss, Doubles z, Doubles y, Index i, T* slope, T* curvature) {
  const Wide d;
  const Doubles one = hn::Set(d, 1.0);
  Doubles first = hn::Sub(z, y);
  Doubles value = hn::Mul(hn::Set(d, 0.5), hn::Mul(first, first));
  Doubles second = one;
  if (loss != Loss::squared) {
    const Doubles e = decay(hn::Neg(hn::Abs(z)));
    const Doubles inverse = hn::Div(one, hn::Add(one, e));
    const Doubles softplus = hn::Add(hn::Max(z, hn::Zero(d)), hn::Log1p(d, e));
    const Doubles sigmoid = hn::Mul(hn::IfThenElse(hn::Lt(z, hn::Zero(d)), e, one), inverse);
    second = hn::Mul(e, hn::Mul(inverse, inverse));
    if (loss == Loss::logistic) {
      value = hn::NegMulAdd(y, z, softplus);
      first = hn::Sub(sigmoid, y);
    } else {
      const Doubles two = hn::Set(d, 2.0);
      const Doubles error = hn::Sub(softplus, y);
      value = hn::Mul(error, error);
      first = hn::Mul(two, hn::Mul(error, sigmoid));
      second = hn::Mul(two, hn::MulAdd(error, second, hn::Mul(sigmoid, sigmoid)));
    }
  }
  if (slope != nullptr) {
    store(first, slope + i);
  }
  if (curvature != nullptr) {
    store(second, curvature + i);
  }
  return value;
}

HWY_INLINE bool couples_outputs(const LinearForm& form) {
  return form.loss == Loss::softmax || form.loss == Loss::pinned;
}

template <typename T>
double loss(const LinearForm& form, const Logits<T>& logits, const double* targets, Index count,
            T* slope, T* curvature) {
  const Wide d;
  Doubles sum = hn::Zero(d);
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    const Doubles y = hn::LoadU(d, targets + i);
    const Doubles values =
        couples_outputs(form)
            ? cross_entropy(form, logits, y, i, slope, curvature)
            : single_output(form.loss, logit(logits, 0, i), y, i, slope, curvature);
    sum = hn::Add(sum, hn::IfThenElseZero(hn::FirstN(d, count - i), values));
  }
  return hn::GetLane(hn::SumOfLanes(d, sum));
}

/// For cross-entropy D = diag(p) - p p^T.
template <typename T>
void curve(const LinearForm& form, const T* curvature, Index stride, Index count, T* z) {
  const hn::ScalableTag<T> d;
  const Index coupled = couples_outputs(form) ? form.outputs : 0;
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    auto mean = hn::Zero(d);
    for (Index k = 0; k < coupled; ++k) {
      mean = hn::MulAdd(hn::LoadU(d, curvature + k * stride + i),
                        hn::LoadU(d, z + k * block_rows + i), mean);
    }
    for (Index k = 0; k < form.outputs; ++k) {
      T* at = z + k * block_rows + i;
      const auto centred = hn::Sub(hn::LoadU(d, at), mean);
      hn::StoreU(hn::Mul(hn::LoadU(d, curvature + k * stride + i), centred), d, at);
    }
  }
}

LossKernels<float> float_losses() {
  return {loss<float>, curve<float>};
}

LossKernels<double> double_losses() {
  return {loss<double>, curve<double>};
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
