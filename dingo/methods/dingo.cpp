#include "dingo/methods/dingo.h"

#include <ATen/ATen.h>

#include <functional>

#include "dingo/methods/parts/local_solves.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

Step Dingo::step(State& state) {
  cluster_->move_to(state.w);
  // After the first iteration, g is the trial gradient that the line search accepted.
  const at::Tensor g =
      state.tensors.contains("g") ? state.tensors.at("g") : cluster_->evaluate().gradient;
  const auto [p, hg, step_case] = direction(g);

  const std::int64_t offered = lazy_ ? lazy_offer(state, options_.trial_steps) : step_count;
  const auto accepted = line_search_.search(state.w, g, p, dingo::dot(p, hg), offered, hg,
                                            state.numbers.erase("rounded") > 0);
  if (!accepted) {
    // That g is from before the weights were rounded, which can be enough to turn p uphill.
    return state.tensors.erase("g") > 0 ? step(state) : no_step_found("gradient norm");
  }
  state.w = accepted->w;
  state.tensors["g"] = accepted->gradient;
  remember_step(state, accepted->halvings);
  if (accepted->gradient_ratio) {
    state.numbers["rounded"] = 1;
  }
  return {.size = step_size(accepted->halvings),
          .step_case = step_case,
          .gradient_ratio = accepted->gradient_ratio};
}

Dingo::Direction Dingo::direction(const at::Tensor& g) {
  const double bound = options_.theta * dingo::dot(g, g);
  const Message first = cluster_->exchange(first_solves_, message({g}));
  const at::Tensor hg = first[0];
  const auto against = [&](const at::Tensor& v, int step_case) {
    return Direction{-v, hg, step_case};
  };

  if (dingo::dot(first[1], hg) >= bound) {
    return against(first[1], 1);
  }
  if (!lazy_ && dingo::dot(first[2], hg) >= bound) {
    return against(first[2], 2);
  }
  const Message second = cluster_->exchange(second_solves_, message({g, hg}, {bound}));
  if (lazy_ && dingo::dot(second[1], hg) >= bound) {
    return against(second[1], 2);
  }
  return against(second[0], 3);
}

/// Given g, replies H_i g, v1 = H_i^+ g and, on the paper's schedule, v2 = [H_i; phi I]^+ [g; 0].
Message Dingo::first_solves(Workers& workers, const Message& in) const {
  const auto solve = [&](WorkerGroup& local) {
    const at::Tensor& g = local.given(0);
    batch::minres_qlp(local, g, local.result(0), options_.solver, local.workspace());
    if (!lazy_) {
      batch::lsmr(local, g, options_.phi, local.result(1), options_.solver, local.workspace());
    }
  };
  return message({workers.hessian_products(in.vectors),
                  krylov_solves(workers, in.vectors, lazy_ ? 1 : 2, solve)});
}

/// Given g, Hg and theta |g|^2, replies v2 + lambda_i v3 and, on the lazy schedule, v2. The paper's
/// schedule solves for v2 again here, because keeping it would take a vector for every worker.
Message Dingo::second_solves(Workers& workers, const Message& in) const {
  const auto solve = [&](WorkerGroup& local) {
    const at::Tensor& v = local.result(0);
    batch::lsmr(local, local.given(0), options_.phi, v, options_.solver, local.workspace());
    if (lazy_) {
      axpby(1, v, 0, local.result(1));
    }
    batch::enforce_descent(local, v, local.given(1), in.numbers[0], options_.phi, options_.solver);
  };
  return {krylov_solves(workers, in.vectors, lazy_ ? 2 : 1, solve)};
}

Dingo::Dingo(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      lazy_(options.schedule == "lazy"),
      first_solves_(cluster.add_task(std::bind_front(&Dingo::first_solves, this))),
      second_solves_(cluster.add_task(std::bind_front(&Dingo::second_solves, this))),
      line_search_(cluster, options.rho) {}

void DingoOptions::describe(OptionVisitor& visitor) {
  visitor.number("theta", theta, Range::positive(), "least descent: p.Hg <= -theta |g|^2");
  visitor.number("phi", phi, Range::positive(), "damping in Cases 2 and 3");
  describe_rho(visitor, rho);
  describe_schedule(visitor, schedule, "lazy computes Case 2 and small steps");
  describe_trial_steps(visitor, trial_steps);
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Dingo, "dingo", "Newton-type steps that always lower the gradient norm");

}  // namespace dingo
