#include "dingo/problem/box.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/solvers/numbers.h"

namespace dingo {

at::Tensor Face::project(const at::Tensor& w) const {
  return free.defined() ? w.clamp(lower.to(w.scalar_type()), upper.to(w.scalar_type())) : w;
}

at::Tensor Face::room(const at::Tensor& w, const at::Tensor& p) const {
  return ((at::where(p > 0, upper, lower) - w) / p).masked_fill_(p == 0, INFINITY);
}

at::Tensor within_face(const at::Tensor& matrix, const at::Tensor& free) {
  if (!free.defined()) {
    return matrix;
  }
  const at::Tensor mask = free.to(matrix.options());
  return at::where(mask.outer(mask) > 0, matrix, (1 - mask).diag());
}

Box::Box(const at::Tensor& lower, const at::Tensor& upper, const at::Tensor& l1)
    : lower_(to_numbers(lower)), upper_(to_numbers(upper)), l1_(to_numbers(l1)) {}

bool Box::has_l1() const {
  return std::ranges::any_of(l1_, [](double factor) { return factor > 0; });
}

double Box::value(const at::Tensor& w) const {
  if (!has_l1()) {
    return 0;
  }
  const std::vector<double> x = to_numbers(w);
  double sum = 0;
  for (std::size_t j = 0; j < x.size(); ++j) {
    sum += l1_[j] * std::abs(x[j]);
  }
  return sum;
}

at::Tensor Box::project(const at::Tensor& w, const at::Tensor& margin) const {
  if (!restricts()) {
    return w;
  }
  std::vector<double> x = to_numbers(w);
  const std::vector<double> margins =
      margin.defined() ? to_numbers(margin) : std::vector<double>(x.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    const double kept = std::min(margins[j], (upper_[j] - lower_[j]) / 2);
    x[j] = std::min(std::max(x[j], lower_[j] + kept), upper_[j] - kept);
  }
  return at::tensor(x, at::kDouble).to(w.options());
}

Face Box::face(const at::Tensor& w, const at::Tensor& g) const {
  if (!restricts()) {
    return {g};
  }
  const std::vector<double> x = to_numbers(w);
  const std::vector<double> smooth = to_numbers(g);
  const at::Tensor parts = at::empty({5, w.numel()}, at::kDouble);
  auto out = parts.accessor<double, 2>();
  for (std::int64_t j = 0; j < w.numel(); ++j) {
    const double l1 = l1_[j];
    const double rightwards = smooth[j] + (x[j] >= 0 ? l1 : -l1);
    const double leftwards = smooth[j] + (x[j] > 0 ? l1 : -l1);
    const bool rises = rightwards < 0 && x[j] < upper_[j];
    const bool falls = leftwards > 0 && x[j] > lower_[j];
    const bool inside = x[j] > lower_[j] && x[j] < upper_[j] && (x[j] != 0 || l1 == 0);
    const bool positive = x[j] > 0 || (x[j] == 0 && rises);
    out[0][j] = rises ? rightwards : falls ? leftwards : std::isnan(smooth[j]) ? NAN : 0;
    out[1][j] = rises || falls || inside ? 1 : 0;
    out[2][j] = positive ? l1 : -l1;
    out[3][j] = l1 > 0 && positive ? std::max(lower_[j], 0.0) : lower_[j];
    out[4][j] = l1 > 0 && !positive ? std::min(upper_[j], 0.0) : upper_[j];
  }
  const std::vector<at::Tensor> each = parts.to(g.options()).unbind();
  return {each[0], each[1], each[2], each[3], each[4]};
}

}  // namespace dingo
