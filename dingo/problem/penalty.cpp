#include "dingo/problem/penalty.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include "dingo/solvers/upload.h"

namespace dingo {

at::Tensor Penalty::covered(const at::Tensor& vectors) const {
  return mask_.defined() ? vectors * mask_ : vectors.contiguous();
}

double Penalty::value(const at::Tensor& w) const {
  const at::Tensor part = covered(w);
  return weight_ / 2 * dingo::dot(part, part);
}

at::Tensor Penalty::values(const at::Tensor& points) const {
  return at::linalg_vector_norm(covered(points), 2, {1}, false, at::kDouble)
      .square_()
      .mul_(weight_ / 2);
}

at::Tensor Penalty::add_gradients(at::Tensor sums, const at::Tensor& points) const {
  if (!points.is_cpu() || points.scalar_type() == sums.scalar_type()) {
    return mask_.defined() ? sums.addcmul_(points, mask_, weight_) : sums.add_(points, weight_);
  }
  // On the CPU, LibTorch would first make a float64 copy of float32 points.
  const at::Tensor part = covered(points);
  const float* from = part.const_data_ptr<float>();
  for (std::int64_t first = 0; first < sums.numel(); first += part.numel()) {
    double* to = sums.mutable_data_ptr<double>() + first;
    at::parallel_for(0, part.numel(), 1 << 15,
                     [from, to, weight = weight_](std::int64_t begin, std::int64_t end) {
#pragma omp simd
                       for (std::int64_t j = begin; j < end; ++j) {
                         to[j] += weight * from[j];
                       }
                     });
  }
  return sums;
}

void Penalty::add_along(const at::Tensor& w, const at::Tensor& p, std::span<const double> steps,
                        std::span<double> values, const at::Tensor& gradients) const {
  const at::Tensor from = covered(w);
  const at::Tensor direction = covered(p);
  const double ww = dingo::dot(from, from);
  const double wp = dingo::dot(from, direction);
  const double pp = dingo::dot(direction, direction);
  for (std::size_t k = 0; k < steps.size(); ++k) {
    values[k] += weight_ / 2 * (ww + steps[k] * (2 * wp + steps[k] * pp));
  }
  if (gradients.defined()) {
    add_gradients(gradients, w)
        .addr_(upload(steps, gradients.options()), direction.to(at::kDouble), 1, weight_);
  }
}

Shift Penalty::plus(const Shift& other) const {
  if (!mask_.defined()) {
    return {other.uniform + weight_, other.diagonal};
  }
  const at::Tensor exempt = (mask_ - 1) * weight_;
  return {other.uniform + weight_, other.diagonal.defined() ? other.diagonal + exempt : exempt};
}

}  // namespace dingo
