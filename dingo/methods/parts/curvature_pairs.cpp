#include "dingo/methods/parts/curvature_pairs.h"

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

struct CurvaturePair {
  at::Tensor s;
  at::Tensor y;
  double sy = 0;
};

// Backtracking does not ensure positive curvature, and a pair without it would spoil descent.
bool curves_upwards(const CurvaturePair& pair) {
  return pair.sy > 1e-10 * dingo::norm(pair.s) * dingo::norm(pair.y);
}

at::Tensor two_loops(const at::Tensor& g, const std::vector<CurvaturePair>& pairs,
                     const CurvaturePairs::Map& solve, const CurvaturePairs::Map& metric) {
  at::Tensor p = -g;
  std::vector<double> alpha(pairs.size());
  for (std::int64_t k = std::ssize(pairs) - 1; k >= 0; --k) {
    alpha[k] = dingo::dot(pairs[k].s, p) / pairs[k].sy;
    axpby(-alpha[k], pairs[k].y, 1, p);
  }
  // CG returns zero if it meets negative curvature at once.
  if (const at::Tensor solved = solve ? solve(p) : at::Tensor();
      solved.defined() && dingo::dot(solved, p) > 0) {
    p = solved;
  } else {
    const auto shaped = [&](const at::Tensor& v) { return metric ? metric(v) : v; };
    p = shaped(p);
    p *= pairs.empty() ? std::min(1.0, 1 / dingo::norm(p))
                       : pairs.back().sy / dingo::dot(pairs.back().y, shaped(pairs.back().y));
  }
  for (std::size_t k = 0; k < pairs.size(); ++k) {
    axpby(alpha[k] - dingo::dot(pairs[k].y, p) / pairs[k].sy, pairs[k].s, 1, p);
  }
  return p;
}

}  // namespace

at::Tensor CurvaturePairs::direction(const Face& face, const Map& solve, const Map& metric) const {
  const std::int64_t end = std::llround(state_->numbers["pairs"]);
  std::vector<CurvaturePair> pairs;
  for (std::int64_t k = std::max<std::int64_t>(0, end - memory_); k < end; ++k) {
    pairs.push_back({state_->tensors.at(pair_key("s", k)), state_->tensors.at(pair_key("y", k)),
                     state_->numbers.at(pair_key("sy", k))});
  }
  if (!face.free.defined()) {
    return two_loops(face.gradient, pairs, solve, metric);
  }
  const at::Tensor places = face.free.nonzero().flatten();
  const auto picked = [&](const at::Tensor& all) { return all.index_select(0, places); };
  const auto spread = [&](const at::Tensor& part) {
    return at::zeros_like(face.gradient).index_copy_(0, places, part);
  };
  const auto restricted = [&](const Map& map) {
    return map ? Map([&](const at::Tensor& v) { return picked(map(spread(v))); }) : map;
  };
  for (CurvaturePair& pair : pairs) {
    pair = {picked(pair.s), picked(pair.y)};
    pair.sy = dingo::dot(pair.s, pair.y);
  }
  std::erase_if(pairs, std::not_fn(curves_upwards));
  return spread(two_loops(picked(face.gradient), pairs, restricted(solve), restricted(metric)));
}

void CurvaturePairs::add(const at::Tensor& s, const at::Tensor& y) const {
  const double sy = dingo::dot(s, y);
  if (!curves_upwards({s, y, sy})) {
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
