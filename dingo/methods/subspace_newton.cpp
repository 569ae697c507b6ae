#include "dingo/methods/subspace_newton.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/methods/diagnosis.h"
#include "dingo/methods/subspace.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// Gradients that are mostly rounding would go on measuring falls for ever. So where f cannot
/// confirm them, only a few steps in a row may pass without a new least gradient norm.
bool accepts(State& state, bool hidden, double ratio, double gradient_norm) {
  constexpr double patience = 3;
  double& least = state.numbers.at("least");
  double& unconfirmed = state.numbers.at("unconfirmed");
  if (hidden ? gradient_norm < least : ratio > 1e-4) {
    least = gradient_norm;
    unconfirmed = 0;
    return true;
  }
  return hidden && ratio > 1e-4 && ++unconfirmed <= patience;
}

}  // namespace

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
  const double f = state.numbers.at("f");
  double& sigma = state.numbers.at("sigma");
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

  const double rounding = 4 * epsilon * std::abs(f);
  for (int refused = 0; refused < 50; ++refused) {
    // p = B c, where c minimises the cubic model.
    const CubicModel::Minimum step = model.minimum(sigma);
    const at::Tensor c = step.c.to(b.device());
    const at::Tensor p = b.t().mv(c).to(g.scalar_type());
    const at::Tensor next = state.w + p;
    if (next.equal(state.w) || (refused > 0 && step.fall <= rounding)) {
      break;
    }

    // One exchange there gives f, g and the local direction for the predicted gradient g + H p.
    cluster_->move_to(next);
    const at::Tensor predicted = g + hb.t().mv(c).to(g.scalar_type());
    const Message there =
        cluster_->exchange(evaluation_and_directions_, message({predicted}, {sigma * step.length}));

    // Where rounding hides the fall in f, the gradients still measure it.
    const bool hidden = std::abs(f - there.numbers[0]) <= rounding;
    const double fall = hidden ? -dingo::dot(g + there[0], p) / 2 : f - there.numbers[0];
    const double ratio = fall / step.fall;
    if (accepts(state, hidden, ratio, dingo::norm(there[0]))) {
      sigma = std::max(sigma * (ratio > 0.75 ? 0.25 : ratio < 0.3 ? 2 : 1), 1e-100);
      state.w = next;
      state.numbers["f"] = there.numbers[0];
      state.tensors["g"] = there[0].clone();
      state.tensors["v"] = there[1].clone();
      state.tensors["recent"] = at::vstack({p, v, recent}).slice(0, 0, 2 * options_.memory);
      return {};
    }
    // At least the sigma at which the cubic model would have been exact, unless f overflowed.
    const double exact = 3 * (step.fall - fall) / std::pow(step.length, 3);
    sigma = std::isfinite(exact) ? std::max(4 * sigma, std::min(exact, 1e4 * sigma)) : 100 * sigma;
  }
  return Step::failure(Reason::line_search_failed, "no step in the subspace lowered the objective");
}

void SubspaceNewton::begin(State& state) {
  const auto [f, g] = cluster_->evaluate();
  const at::Tensor v = cluster_->exchange(directions_, message({g}, {0}))[0];
  state.tensors = {{"g", g}, {"v", v}, {"recent", g.new_empty({0, g.numel()})}};
  const double reach = std::max(1.0, dingo::norm(v));
  state.numbers = {{"f", f},
                   {"sigma", 0.01 * dingo::norm(g) / (reach * reach)},
                   {"least", dingo::norm(g)},
                   {"unconfirmed", 0}};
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
