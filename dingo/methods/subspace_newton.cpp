#include "dingo/methods/subspace_newton.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/methods/parts/trust.h"
#include "dingo/run/endings.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/subspace.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

// The state holds f, g, the local direction v, sigma, and `recent`: the latest directions and
// steps.
Step SubspaceNewton::step(State& state) {
  cluster_->move_to(state.w);
  if (!state.tensors.contains("g")) {
    begin(state);
  }
  const at::Tensor g = state.tensors.at("g");
  const at::Tensor v = state.tensors.at("v");
  const at::Tensor recent = state.tensors.at("recent");
  const double epsilon = rounding_unit(g.scalar_type());

  // B spans v, g and the recent vectors. One exchange gives H B.
  const at::Tensor basis = at::stack(orthonormal_basis(at::vstack({v, g, recent}), 100 * epsilon));
  const at::Tensor b = basis.to(at::kDouble);
  const at::Tensor hb = cluster_->hessian_product(basis).to(at::kDouble);
  const at::Tensor curvature = b.mm(hb.t()).cpu();
  if (!curvature.isfinite().all().item<bool>()) {
    return product_not_finite();
  }
  const CubicModel model(b.mv(g.to(at::kDouble)).cpu(), curvature);

  // p = B c, where c minimises the cubic model.
  at::Tensor c;
  Proposal step;
  const auto propose = [&](double sigma, bool /*first*/) {
    const CubicModel::Minimum least = model.minimum(sigma);
    c = least.c.to(b.device());
    const at::Tensor p = b.t().mv(c).to(g.scalar_type());
    return step = {state.w + p, p, least.fall, least.length};
  };
  // One exchange there gives f, g and the local direction for the predicted gradient g + H p.
  Message there;
  const auto try_step = [&](const Proposal&) {
    cluster_->move_to(step.point);
    const at::Tensor predicted = g + hb.t().mv(c).to(g.scalar_type());
    const double mu = state.numbers.at("sigma") * step.length;
    there = cluster_->exchange(evaluation_and_directions_, message({predicted}, {mu}));
    return Finding{there.numbers[0], there[0]};
  };
  const TrustLoop trust(state, g, Rounding(state.w, state.numbers.at("f")));
  if (!trust.find_step(TrustLoop::Damping::cubic, propose, try_step)) {
    return Step::failure(Reason::line_search_failed,
                         "no step in the subspace lowered the objective");
  }
  state.w = step.point;
  state.numbers["f"] = there.numbers[0];
  state.tensors["g"] = there[0].clone();
  state.tensors["v"] = there[1].clone();
  state.tensors["recent"] = at::vstack({step.p, v, recent}).slice(0, 0, 2 * options_.memory);
  return {};
}

void SubspaceNewton::begin(State& state) {
  const auto [f, g] = cluster_->evaluate();
  const at::Tensor v = cluster_->exchange(directions_, message({g}, {0}))[0];
  state.tensors = {{"g", g}, {"v", v}, {"recent", g.new_empty({0, g.numel()})}};
  // Where the loss is saturated, v is absurdly long.
  const double reach = std::max(
      1.0, std::fmin(dingo::norm(v), f == 0 ? INFINITY : 1e6 * std::abs(f) / dingo::norm(g)));
  state.numbers = {{"f", f}};
  TrustLoop::begin_cubic(state, 0.01 * dingo::norm(g) / (reach * reach), dingo::norm(g));
}

/// Given r and mu, replies (H_i^2 + mu^2 I)^(-1/2) r.
at::Tensor SubspaceNewton::local_directions(Workers& workers, const Message& in) const {
  // Lanczos keeps a vector for each step, so the memory budget bounds the steps.
  const auto fit = workers.memory_budget() / static_cast<std::int64_t>(in.vectors.nbytes());
  const SolverOptions solver{std::min(options_.solver.iterations, std::max<std::int64_t>(fit, 2)),
                             options_.solver.tolerance};
  const auto solve = [&](WorkerGroup& local) {
    batch::absolute_inverse(local, local.given(0), in.numbers[0], local.result(0), solver,
                            local.workspace());
  };
  return workers.solve_in_groups(
      {.given = in.vectors, .small_basis = true, .vectors = solver.iterations + 1, .solve = solve});
}

SubspaceNewton::SubspaceNewton(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      directions_(cluster.add_task([this](Workers& workers, const Message& in) {
        return Message{local_directions(workers, in)};
      })),
      evaluation_and_directions_(cluster.add_task([this](Workers& workers, const Message& in) {
        const Message here = workers.value_and_gradient();
        return message({here.vectors, local_directions(workers, in)}, here.numbers);
      })) {}

void SubspaceNewtonOptions::describe(OptionVisitor& visitor) {
  visitor.count("memory", memory, Range::between(0, 100),
                "iterations whose direction and step join the subspace");
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(SubspaceNewton, SubspaceNewton::name,
                      "lowers the objective, convex or not, with nothing to tune; our extension");

}  // namespace dingo
