#include "dingo/methods/parts/curvature_pairs.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "dingo/solvers/numbers.h"
#include "dingo/solvers/primitives.h"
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

/// Its numbers stay on the device, so the waits do not grow with the pairs.
template <typename Ops>
at::Tensor two_loops(const Ops& ops, at::Tensor p, const std::vector<CurvaturePair>& pairs,
                     const CurvaturePairs::Map& solve, const CurvaturePairs::Map& metric) {
  using View = VectorView;
  std::vector<typename Ops::Scalar> alpha(pairs.size());
  for (std::int64_t k = std::ssize(pairs) - 1; k >= 0; --k) {
    alpha[k] = ops.dot(View(pairs[k].s), View(p)) / pairs[k].sy;
    ops.axpby(-alpha[k], View(pairs[k].y), 1.0, View(p));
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
    ops.axpby(alpha[k] - ops.dot(View(pairs[k].y), View(p)) / pairs[k].sy, View(pairs[k].s), 1.0,
              View(p));
  }
  return p;
}

at::Tensor two_loops(const at::Tensor& g, const std::vector<CurvaturePair>& pairs,
                     const CurvaturePairs::Map& solve, const CurvaturePairs::Map& metric) {
  const at::Tensor p = -g;
  for (const CurvaturePair& pair : pairs) {
    check_alike(pair.s, p);
  }
  Workspace unused;
  return with_primitives(g, p, unused,
                         [&](const auto& ops) { return two_loops(ops, p, pairs, solve, metric); });
}

/// Gives the pairs their s.y, and drops those that do not curve upwards. It waits for the device
/// once.
void keep_curving(std::vector<CurvaturePair>& pairs) {
  std::vector<at::Tensor> waiting;
  std::vector<double> dots;
  for (const auto& [s, y, sy] : pairs) {
    for (const auto& [a, b] : {std::pair(s, y), {s, s}, {y, y}}) {
      s.is_cpu() ? dots.push_back(dingo::dot(a, b))
                 : waiting.push_back(TensorPrimitives::dot(VectorView(a), VectorView(b)));
    }
  }
  dots = waiting.empty() ? dots : to_numbers(at::stack(waiting));
  for (std::int64_t k = std::ssize(pairs) - 1; k >= 0; --k) {
    pairs[k].sy = dots[3 * k];
    // Backtracking does not ensure positive curvature, and a pair without it would spoil descent.
    if (!(pairs[k].sy > 1e-10 * std::sqrt(dots[3 * k + 1]) * std::sqrt(dots[3 * k + 2]))) {
      pairs.erase(pairs.begin() + k);
    }
  }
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
  }
  keep_curving(pairs);
  return spread(two_loops(picked(face.gradient), pairs, restricted(solve), restricted(metric)));
}

void CurvaturePairs::add(const at::Tensor& s, const at::Tensor& y) const {
  std::vector<CurvaturePair> pair{{s, y}};
  keep_curving(pair);
  if (pair.empty()) {
    return;
  }
  const std::int64_t k = std::llround(state_->numbers["pairs"]++);
  state_->tensors[pair_key("s", k)] = s;
  state_->tensors[pair_key("y", k)] = y;
  state_->numbers[pair_key("sy", k)] = pair[0].sy;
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
