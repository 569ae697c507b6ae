#pragma once

#include <ATen/core/Tensor.h>

#include <array>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <span>

#include "dingo/solvers/solver.h"
#include "dingo/solvers/vector_kernels.h"

// Arithmetic on one system's vectors, on the CPU or on any device. A `Scalar` is a number that may
// still be on the device: it can feed further vector operations at once, and the host sees it only
// through `fetch`. The operations mean what they do in VectorKernels.

namespace dingo {

/// A cheap handle, so that swapping vectors touches no reference count.
struct VectorView {
  explicit VectorView(const at::Tensor& vector) : tensor(&vector), data(vector.data_ptr()) {}

  const at::Tensor* tensor;
  void* data;
};

class CpuPrimitives {
 public:
  using Scalar = double;

  explicit CpuPrimitives(const at::Tensor& like)
      : kernels_(vector_kernels_for(like.scalar_type() == at::kDouble, like.numel())),
        size_(like.numel()),
        bytes_(like.nbytes()) {}

  void set_zero(VectorView x) const {
    if (bytes_ > 0) {
      std::memset(x.data, 0, bytes_);
    }
  }
  Scalar dot(VectorView x, VectorView y) const { return kernels_.dot(size_, x.data, y.data); }
  void axpby(double a, VectorView x, double b, VectorView y) const {
    kernels_.axpby(size_, a, x.data, b, y.data);
  }
  Scalar axpby_dot(double a, VectorView x, double b, VectorView y, VectorView z) const {
    return kernels_.axpby_dot(size_, a, x.data, b, y.data, z.data);
  }
  void qlp_update(const QlpUpdate& update, VectorView v, VectorView w_old, VectorView w,
                  VectorView x) const {
    kernels_.qlp_update(size_, update, v.data, w_old.data, w.data, x.data);
  }
  void lsmr_update(const LsmrUpdate& update, VectorView v, VectorView h, VectorView h_bar,
                   VectorView x) const {
    kernels_.lsmr_update(size_, update, v.data, h.data, h_bar.data, x.data);
  }

  static Scalar negative(Scalar a) { return -a; }
  static Scalar root(Scalar a) { return std::sqrt(a); }
  /// a / b, and 0 when b = 0.
  static Scalar ratio(Scalar a, Scalar b) { return b == 0 ? 0 : a / b; }
  template <typename... Scalars>
  static std::array<double, sizeof...(Scalars)> fetch(Scalars... scalars) {
    return {scalars...};
  }

 private:
  const VectorKernels& kernels_;
  std::size_t size_;
  std::size_t bytes_;
};

class TensorPrimitives {
 public:
  using Scalar = at::Tensor;

  explicit TensorPrimitives(Workspace& workspace) : workspace_(workspace) {}

  static void set_zero(VectorView x);
  static Scalar dot(VectorView x, VectorView y);
  static void axpby(double a, VectorView x, double b, VectorView y);
  static void axpby(const Scalar& a, VectorView x, double b, VectorView y);
  static void axpby(double a, VectorView x, const Scalar& b, VectorView y);
  template <typename A, typename B>
  static Scalar axpby_dot(const A& a, VectorView x, const B& b, VectorView y, VectorView z) {
    axpby(a, x, b, y);
    return dot(y, z);
  }
  static void qlp_update(const QlpUpdate& update, VectorView v, VectorView w_old, VectorView w,
                         VectorView x);
  static void lsmr_update(const LsmrUpdate& update, VectorView v, VectorView h, VectorView h_bar,
                          VectorView x);

  static Scalar negative(const Scalar& a) { return a.neg(); }
  static Scalar root(const Scalar& a) { return a.sqrt(); }
  static Scalar ratio(const Scalar& a, const Scalar& b);
  static Scalar ratio(double a, const Scalar& b);
  /// Waits for the device, once for all the scalars.
  template <typename... Scalars>
  std::array<double, sizeof...(Scalars)> fetch(const Scalars&... scalars) {
    std::array<double, sizeof...(Scalars)> values{};
    copy_to_host({scalars...}, values);
    return values;
  }

 private:
  void copy_to_host(at::TensorList scalars, std::span<double> values);

  Workspace& workspace_;
};

/// Throws unless `x` and `y` are contiguous float32 or float64 vectors of one size, type and
/// device.
void check_alike(const at::Tensor& x, const at::Tensor& y);

/// The tolerance that a solve with this right-hand side can honestly claim to have met.
double attainable_tolerance(const SolverOptions& options, const at::Tensor& b);

/// The reflection that takes (a, b) to (r, 0); `a` becomes r. Sizes whose squares would overflow
/// have already failed in a dot product, so the much slower std::hypot would gain nothing.
inline Reflection reflect(double& a, double b) {
  const double r = std::sqrt(a * a + b * b);
  const Reflection reflection = r == 0 ? Reflection{} : Reflection{a / r, b / r};
  a = r;
  return reflection;
}

/// Checks a solver's arguments and calls `solve` with the primitives that suit them.
template <typename Solve>
auto with_primitives(const at::Tensor& b, const at::Tensor& x, Workspace& workspace, Solve solve) {
  check_alike(b, x);
  TORCH_CHECK(b.numel() == 0 || b.data_ptr() != x.data_ptr(),
              "the solution cannot overwrite the right-hand side");
  if (b.is_cpu() && workspace.primitives() == Primitives::automatic) {
    return solve(CpuPrimitives(b));
  }
  return solve(TensorPrimitives(workspace));
}

}  // namespace dingo
