#include "dingo/methods/parts/rounding.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/solvers/vector_ops.h"

namespace dingo {

Rounding::Rounding(const at::Tensor& w, double f)
    : least(4 * rounding_unit(w.scalar_type()) * std::abs(f)),
      most(std::sqrt(rounding_unit(w.scalar_type())) * std::abs(f)) {}

Rounding::Rounding(const at::Tensor& w, double f, const at::Tensor& diagonal) : Rounding(w, f) {
  const at::Tensor digits = w.to(at::kDouble) * rounding_unit(w.scalar_type());
  residuals = dingo::dot(diagonal * digits, digits);
  least += std::sqrt(std::abs(f) * residuals) + residuals;
  most = 4 * least;
}

double Stall::low() const {
  const auto found = state_->numbers.find(rule_.low);
  return found == state_->numbers.end() ? INFINITY : found->second;
}

bool Stall::allows(double measure, bool gained) const {
  double& count = state_->numbers[rule_.count];
  if (!gained && !is_new_low(measure)) {
    return ++count <= rule_.patience;
  }
  state_->numbers[rule_.low] = measure;
  count = 0;
  return true;
}

}  // namespace dingo
