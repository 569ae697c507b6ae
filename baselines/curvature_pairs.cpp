#include "dingo/baselines/curvature_pairs.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// The state's key for a part of the k-th pair.
std::string pair_key(const char* part, std::int64_t k) {
  return part + ("/" + std::to_string(k));
}

}  // namespace

at::Tensor CurvaturePairs::direction(const at::Tensor& g, const Map& solve,
                                     const Map& metric) const {
  const std::int64_t end = std::llround(state_->numbers["pairs"]);
  const std::int64_t begin = std::max<std::int64_t>(0, end - memory_);
  const auto s = [&](std::int64_t k) { return state_->tensors.at(pair_key("s", k)); };
  const auto y = [&](std::int64_t k) { return state_->tensors.at(pair_key("y", k)); };
  const auto sy = [&](std::int64_t k) { return state_->numbers.at(pair_key("sy", k)); };

  at::Tensor p = -g;
  std::vector<double> alpha(end - begin);
  for (std::int64_t k = end - 1; k >= begin; --k) {
    alpha[k - begin] = dingo::dot(s(k), p) / sy(k);
    axpby(-alpha[k - begin], y(k), 1, p);
  }
  // CG returns zero if it meets negative curvature at once.
  if (const at::Tensor solved = solve ? solve(p) : at::Tensor();
      solved.defined() && dingo::dot(solved, p) > 0) {
    p = solved;
  } else {
    const auto shaped = [&](const at::Tensor& v) { return metric ? metric(v) : v; };
    p = shaped(p);
    p *= end > 0 ? sy(end - 1) / dingo::dot(y(end - 1), shaped(y(end - 1)))
                 : std::min(1.0, 1 / dingo::norm(p));
  }
  for (std::int64_t k = begin; k < end; ++k) {
    axpby(alpha[k - begin] - dingo::dot(y(k), p) / sy(k), s(k), 1, p);
  }
  return p;
}

void CurvaturePairs::add(const at::Tensor& s, const at::Tensor& y) const {
  // Backtracking does not ensure positive curvature, and a pair without it would spoil descent.
  const double sy = dingo::dot(s, y);
  if (!(sy > 1e-10 * dingo::norm(s) * dingo::norm(y))) {
    return;
  }
  const std::int64_t k = std::llround(state_->numbers["pairs"]++);
  state_->tensors[pair_key("s", k)] = s;
  state_->tensors[pair_key("y", k)] = y;
  state_->numbers[pair_key("sy", k)] = sy;
  erase(k - memory_);
}

void CurvaturePairs::forget() const {
  const std::int64_t end = std::llround(std::exchange(state_->numbers["pairs"], 0));
  for (std::int64_t k = std::max<std::int64_t>(0, end - memory_); k < end; ++k) {
    erase(k);
  }
}

void CurvaturePairs::erase(std::int64_t k) const {
  state_->tensors.erase(pair_key("s", k));
  state_->tensors.erase(pair_key("y", k));
  state_->numbers.erase(pair_key("sy", k));
}

}  // namespace dingo
