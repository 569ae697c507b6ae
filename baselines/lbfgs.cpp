#include "dingo/baselines/lbfgs.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "dingo/methods/driver_search.h"
#include "dingo/methods/line_search.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// The state's key for a part of the k-th curvature pair of the run.
std::string pair_key(const char* part, std::int64_t k) {
  return part + ("/" + std::to_string(k));
}

}  // namespace

Step Lbfgs::step(State& state) {
  if (state.iteration == 0) {
    cluster_->move_to(state.w);
    const ValueAndGradient first = cluster_->evaluate();
    state.tensors["g"] = first.gradient;
    state.numbers = {{"f", first.value}, {"pairs", 0}};
    state.tensors["p"] = direction(state);
  }
  const at::Tensor g = state.tensors.at("g");
  const at::Tensor p = state.tensors.at("p");
  at::Tensor w;
  ValueAndGradient trial;
  const Line line = [&](double size) -> std::optional<LinePoint> {
    w = state.w.add(p, size);
    if (w.equal(state.w)) {
      return std::nullopt;
    }
    cluster_->move_to(w);
    trial = cluster_->evaluate();
    return LinePoint{size, trial.value, dingo::dot(p, trial.gradient)};
  };
  const LinePoint start{0, state.numbers.at("f"), dingo::dot(p, g)};
  const std::optional<double> size =
      options_.line_search == "wolfe" ? strong_wolfe(line, start, options_.rho, options_.curvature)
                                      : backtrack(line, start, options_.rho);
  if (!size) {
    return no_step_found("objective");
  }
  remember(state, w - state.w, trial.gradient - g);
  state.w = w;
  state.tensors["g"] = trial.gradient;
  state.numbers["f"] = trial.value;
  state.tensors["p"] = direction(state);  // While the first worker is still at w.
  return {.size = size};
}

/// The two-loop recursion.
at::Tensor Lbfgs::direction(State& state) const {
  const std::int64_t end = std::llround(state.numbers.at("pairs"));
  const std::int64_t begin = std::max<std::int64_t>(0, end - options_.memory);
  const auto s = [&](std::int64_t k) { return state.tensors.at(pair_key("s", k)); };
  const auto y = [&](std::int64_t k) { return state.tensors.at(pair_key("y", k)); };
  const auto sy = [&](std::int64_t k) { return state.numbers.at(pair_key("sy", k)); };

  at::Tensor p = -state.tensors.at("g");
  std::vector<double> alpha(end - begin);
  for (std::int64_t k = end - 1; k >= begin; --k) {
    alpha[k - begin] = dingo::dot(s(k), p) / sy(k);
    axpby(-alpha[k - begin], y(k), 1, p);
  }
  const Preconditioner& local = options_.preconditioner;
  const at::Tensor solved = local.enabled ? local.solve(*cluster_, state, p, 1e-2) : at::Tensor();
  // CG returns zero if it meets negative curvature at once.
  if (solved.defined() && dingo::dot(solved, p) > 0) {
    p = solved;
  } else {
    p *= end > 0 ? sy(end - 1) / dingo::dot(y(end - 1), y(end - 1))
                 : std::min(1.0, 1 / dingo::norm(p));
  }
  for (std::int64_t k = begin; k < end; ++k) {
    axpby(alpha[k - begin] - dingo::dot(y(k), p) / sy(k), s(k), 1, p);
  }
  return p;
}

void Lbfgs::remember(State& state, const at::Tensor& s, const at::Tensor& y) const {
  // Backtracking does not ensure positive curvature, and a pair without it would spoil descent.
  const double sy = dingo::dot(s, y);
  if (!(sy > 1e-10 * dingo::norm(s) * dingo::norm(y))) {
    return;
  }
  const std::int64_t k = std::llround(state.numbers.at("pairs")++);
  state.tensors[pair_key("s", k)] = s;
  state.tensors[pair_key("y", k)] = y;
  state.numbers[pair_key("sy", k)] = sy;
  state.tensors.erase(pair_key("s", k - options_.memory));
  state.tensors.erase(pair_key("y", k - options_.memory));
  state.numbers.erase(pair_key("sy", k - options_.memory));
}

Lbfgs::Lbfgs(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {
  options.preconditioner.check(cluster);
}

void LbfgsOptions::describe(OptionVisitor& visitor) {
  visitor.count("memory", memory, Range::at_least(1), "curvature pairs kept");
  describe_rho(visitor, rho);
  visitor.choice("line_search", line_search, {"backtracking", "wolfe"},
                 "wolfe meets the strong Wolfe conditions, and may lengthen a step");
  visitor.number("curvature", curvature, Range::inside(0, 1),
                 "the share of the slope that a Wolfe step may leave");
  preconditioner.describe(visitor);
}

DINGO_REGISTER_METHOD(Lbfgs, "lbfgs", "limited-memory BFGS on the driver");

}  // namespace dingo
