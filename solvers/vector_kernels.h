#pragma once

#include <cstddef>

namespace dingo {

/// The plane reflection [c s; s -c].
struct Reflection {
  double c = -1;
  double s = 0;
};

/// One step's update of MINRES-QLP's vectors: `far` mixes w_{k-2} with v, which settles w_{k-2};
/// x gains `mu` times it; `near` mixes w_{k-1} with what is left of v.
struct QlpUpdate {
  Reflection far;
  Reflection near;
  double mu = 0;
};

/// One step's update of LSMR's vectors: h_bar = h + `h_bar` h_bar, x += `x` h_bar, h = v + `h` h.
struct LsmrUpdate {
  double h_bar = 0;
  double x = 0;
  double h = 0;
};

/// The solvers' loops over `n` numbers of one type. Sums are accumulated in float64.
struct VectorKernels {
  double (*dot)(std::size_t n, const void* x, const void* y);
  /// y = a x + b y; `y` is not read when b = 0, and may be `x`.
  void (*axpby)(std::size_t n, double a, const void* x, double b, void* y);
  /// y = a x + b y, then returns y.z; `z` may be `y`.
  double (*axpby_dot)(std::size_t n, double a, const void* x, double b, void* y, const void* z);
  void (*qlp_update)(std::size_t n, const QlpUpdate& update, const void* v, void* w_old, void* w,
                     void* x);
  void (*lsmr_update)(std::size_t n, const LsmrUpdate& update, const void* v, void* h, void* h_bar,
                      void* x);
};

/// The loops for float64 or for float32, in the best instruction set that this CPU has.
const VectorKernels& vector_kernels(bool float64);

/// The same for vectors of `n` numbers. Long ones are shared among LibTorch's threads in fixed
/// pieces, so a sum does not depend on the number of threads.
const VectorKernels& vector_kernels_for(bool float64, std::size_t n);

}  // namespace dingo
