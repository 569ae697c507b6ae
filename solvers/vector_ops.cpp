#include "dingo/solvers/vector_ops.h"

#include <cmath>

#include "dingo/solvers/primitives.h"

namespace dingo {

double dot(const at::Tensor& x, const at::Tensor& y) {
  check_alike(x, y);
  if (x.is_cpu()) {
    return CpuPrimitives(x).dot(VectorView(x), VectorView(y));
  }
  return TensorPrimitives::dot(VectorView(x), VectorView(y)).item<double>();
}

double norm(const at::Tensor& x) {
  return std::sqrt(dingo::dot(x, x));
}

void axpby(double a, const at::Tensor& x, double b, const at::Tensor& y) {
  check_alike(x, y);
  if (x.is_cpu()) {
    CpuPrimitives(x).axpby(a, VectorView(x), b, VectorView(y));
  } else {
    TensorPrimitives::axpby(a, VectorView(x), b, VectorView(y));
  }
}

void set_zero(const at::Tensor& x) {
  check_alike(x, x);
  if (x.is_cpu()) {
    CpuPrimitives(x).set_zero(VectorView(x));
  } else {
    TensorPrimitives::set_zero(VectorView(x));
  }
}

}  // namespace dingo
