#include "dingo/solvers/primitives.h"

#include <ATen/core/grad_mode.h>
#include <ATen/ops/mul.h>
#include <ATen/ops/stack.h>

#include <algorithm>
#include <limits>

#include "dingo/solvers/lockstep.h"

namespace dingo {

void TensorPrimitives::set_zero(VectorView x) {
  const at::NoGradGuard no_grad;
  x.tensor->zero_();
}

at::Tensor TensorPrimitives::dot(VectorView x, VectorView y) {
  const at::NoGradGuard no_grad;
  const at::Tensor wide = x.tensor->to(at::kDouble).view(-1);
  return wide.dot(x.tensor == y.tensor ? wide : y.tensor->to(at::kDouble).view(-1));
}

void TensorPrimitives::axpby(double a, VectorView x, double b, VectorView y) {
  const at::NoGradGuard no_grad;
  if (x.tensor->is_same(*y.tensor)) {
    y.tensor->mul_(a + b);
  } else if (b == 0) {
    at::Tensor out = *y.tensor;
    at::mul_out(out, *x.tensor, a);
  } else {
    (b == 1 ? *y.tensor : y.tensor->mul_(b)).add_(*x.tensor, a);
  }
}

void TensorPrimitives::axpby(const Scalar& a, VectorView x, double b, VectorView y) {
  const at::NoGradGuard no_grad;
  axpby(1.0, VectorView(x.tensor->mul(a)), b, y);
}

void TensorPrimitives::axpby(double a, VectorView x, const Scalar& b, VectorView y) {
  const at::NoGradGuard no_grad;
  y.tensor->mul_(b).add_(*x.tensor, a);
}

void TensorPrimitives::qlp_update(const QlpUpdate& update, VectorView v, VectorView w_old,
                                  VectorView w, VectorView x) {
  Workspace unused;
  batch::ManySystems(*x.tensor, 1, unused).qlp_update({update}, v, w_old, w, x);
}

void TensorPrimitives::lsmr_update(const LsmrUpdate& update, VectorView v, VectorView h,
                                   VectorView h_bar, VectorView x) {
  Workspace unused;
  batch::ManySystems(*x.tensor, 1, unused).lsmr_update({update}, v, h, h_bar, x);
}

at::Tensor TensorPrimitives::ratio(const Scalar& a, const Scalar& b) {
  return a.div(b).masked_fill_(b.eq(0), 0);
}

at::Tensor TensorPrimitives::ratio(double a, const Scalar& b) {
  return b.reciprocal().mul_(a).masked_fill_(b.eq(0), 0);
}

void TensorPrimitives::copy_to_host(at::TensorList scalars, std::span<double> values) {
  const at::Tensor host = at::stack(scalars).cpu();
  std::copy_n(host.data_ptr<double>(), values.size(), values.begin());
  workspace_.count_synchronisation();
}

void check_alike(const at::Tensor& x, const at::Tensor& y) {
  TORCH_CHECK(x.scalar_type() == at::kFloat || x.scalar_type() == at::kDouble,
              "expected a float32 or float64 vector, not ", x.scalar_type());
  TORCH_CHECK(x.sizes() == y.sizes() && x.dtype() == y.dtype() && x.device() == y.device(),
              "expected two vectors of one size, type and device, not ", x.toString(), x.sizes(),
              " and ", y.toString(), y.sizes());
  TORCH_CHECK(x.is_contiguous() && y.is_contiguous(), "expected contiguous vectors");
}

double attainable_tolerance(const SolverOptions& options, const at::Tensor& b) {
  return std::max<double>(options.tolerance, b.scalar_type() == at::kDouble
                                                 ? std::numeric_limits<double>::epsilon()
                                                 : std::numeric_limits<float>::epsilon());
}

}  // namespace dingo
