#include "dingo/solvers/vector_kernels.h"

#include <cstddef>
#include <type_traits>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dingo/solvers/vector_kernels.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace dingo::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

template <typename T>
struct VectorLoops {
  template <typename D>
  static HWY_INLINE auto load(D d, const void* x, std::size_t i) {
    return hn::LoadU(d, static_cast<const T*>(x) + i);
  }

  template <typename D>
  static HWY_INLINE void store(D d, hn::Vec<D> value, void* x, std::size_t i) {
    hn::StoreU(value, d, static_cast<T*>(x) + i);
  }

  /// a x + b y.
  template <typename D>
  static HWY_INLINE auto mix(D d, double a, hn::Vec<D> x, double b, hn::Vec<D> y) {
    return hn::MulAdd(hn::Set(d, static_cast<T>(a)), x, hn::Mul(hn::Set(d, static_cast<T>(b)), y));
  }

  /// sum + x y in float64.
  template <typename Wide, typename V>
  static HWY_INLINE auto add_product(Wide wide, hn::Vec<Wide> sum, V x, V y) {
    if constexpr (std::is_same_v<T, double>) {
      return hn::MulAdd(x, y, sum);
    } else {
      return hn::MulAdd(hn::PromoteTo(wide, x), hn::PromoteTo(wide, y), sum);
    }
  }

  /// Calls `body(d, i)` on whole vectors, then on the numbers left over.
  template <typename Body>
  static HWY_INLINE void each(std::size_t n, Body body) {
    const hn::ScalableTag<T> d;
    std::size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
      body(d, i);
    }
    for (; i < n; ++i) {
      body(hn::CappedTag<T, 1>(), i);
    }
  }

  /// The dot product of `z` and the vector whose parts `part(d, i)` returns.
  template <typename Part>
  static HWY_INLINE double dot_with(std::size_t n, const void* z, Part part) {
    const auto add = [&](auto wide, auto sum, std::size_t i) HWY_ATTR {
      const hn::Rebind<T, decltype(wide)> d;
      const auto y = part(d, i);  // First, since it may write to z.
      return add_product(wide, sum, y, load(d, z, i));
    };
    const hn::ScalableTag<double> wide;
    const std::size_t length = hn::Lanes(wide);
    auto even = hn::Zero(wide);  // Two sums hide the latency of the addition.
    auto odd = hn::Zero(wide);
    std::size_t i = 0;
    for (; i + 2 * length <= n; i += 2 * length) {
      even = add(wide, even, i);
      odd = add(wide, odd, i + length);
    }
    if (i + length <= n) {
      even = add(wide, even, i);
      i += length;
    }
    const hn::CappedTag<double, 1> one;
    auto rest = hn::Zero(one);
    for (; i < n; ++i) {
      rest = add(one, rest, i);
    }
    return hn::GetLane(hn::SumOfLanes(wide, hn::Add(even, odd))) + hn::GetLane(rest);
  }

  static HWY_FLATTEN double dot(std::size_t n, const void* x, const void* y) {
    return dot_with(n, y, [=](auto d, std::size_t i) HWY_ATTR { return load(d, x, i); });
  }

  static HWY_FLATTEN void axpby(std::size_t n, double a, const void* x, double b, void* y) {
    if (b == 0) {
      each(n, [=](auto d, std::size_t i) HWY_ATTR {
        store(d, hn::Mul(hn::Set(d, static_cast<T>(a)), load(d, x, i)), y, i);
      });
    } else {
      each(n, [=](auto d, std::size_t i)
                  HWY_ATTR { store(d, mix(d, a, load(d, x, i), b, load(d, y, i)), y, i); });
    }
  }

  static HWY_FLATTEN double axpby_dot(std::size_t n, double a, const void* x, double b, void* y,
                                      const void* z) {
    return dot_with(n, z, [=](auto d, std::size_t i) HWY_ATTR {
      const auto result = mix(d, a, load(d, x, i), b, load(d, y, i));
      store(d, result, y, i);
      return result;
    });
  }

  static HWY_FLATTEN void qlp_update(std::size_t n, const QlpUpdate& update, const void* v,
                                     void* w_old, void* w, void* x) {
    each(n, [=, u = update](auto d, std::size_t i) HWY_ATTR {
      const auto oldest = load(d, w_old, i);
      const auto middle = load(d, w, i);
      const auto newest = load(d, v, i);
      const auto settled = mix(d, u.far.c, oldest, u.far.s, newest);
      const auto rest = mix(d, u.far.s, oldest, -u.far.c, newest);
      store(d, mix(d, u.mu, settled, 1, load(d, x, i)), x, i);
      store(d, mix(d, u.near.c, middle, u.near.s, rest), w_old, i);
      store(d, mix(d, u.near.s, middle, -u.near.c, rest), w, i);
    });
  }

  static HWY_FLATTEN void lsmr_update(std::size_t n, const LsmrUpdate& update, const void* v,
                                      void* h, void* h_bar, void* x) {
    each(n, [=, u = update](auto d, std::size_t i) HWY_ATTR {
      const auto old = load(d, h, i);
      const auto direction = mix(d, u.h_bar, load(d, h_bar, i), 1, old);
      store(d, direction, h_bar, i);
      store(d, mix(d, u.x, direction, 1, load(d, x, i)), x, i);
      store(d, mix(d, u.h, old, 1, load(d, v, i)), h, i);
    });
  }

  static constexpr VectorKernels kernels{dot, axpby, axpby_dot, qlp_update, lsmr_update};
};

const VectorKernels* select_vector_kernels(bool float64) {
  return float64 ? &VectorLoops<double>::kernels : &VectorLoops<float>::kernels;
}

}  // namespace
}  // namespace dingo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dingo {

HWY_EXPORT(select_vector_kernels);

const VectorKernels& vector_kernels(bool float64) {
  return *HWY_DYNAMIC_DISPATCH(select_vector_kernels)(float64);
}

}  // namespace dingo
#endif
