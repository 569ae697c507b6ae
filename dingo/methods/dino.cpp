#include "dingo/methods/dino.h"

#include <ATen/ATen.h>

#include <functional>

#include "dingo/methods/parts/local_solves.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

Step Dino::step(State& state) {
  cluster_->move_to(state.w);
  const ValueAndGradient here = cluster_->evaluate();
  const at::Tensor p = -cluster_->exchange(directions_, message({here.gradient}))[0];
  return line_search_.step(state, here, p);
}

/// Given g, replies v_i = [H_i; phi I]^+ [g; 0], corrected so that v_i.g >= theta |g|^2.
Message Dino::local_directions(Workers& workers, const Message& in) const {
  const double bound = options_.theta * dingo::dot(in[0], in[0]);
  const auto solve = [&](WorkerGroup& local) {
    const at::Tensor& g = local.given(0);
    batch::lsmr(local, g, options_.phi, local.result(0), options_.solver, local.workspace());
    batch::enforce_descent(local, local.result(0), g, bound, options_.phi, options_.solver);
  };
  return {krylov_solves(workers, in.vectors, 1, solve)};
}

Dino::Dino(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      directions_(cluster.add_task(std::bind_front(&Dino::local_directions, this))),
      line_search_(cluster, options.rho) {}

void DinoOptions::describe(OptionVisitor& visitor) {
  visitor.number("theta", theta, Range::positive(), "least descent: p.g <= -theta |g|^2");
  visitor.number("phi", phi, Range::positive(), "damping of the local least-squares problems");
  describe_rho(visitor, rho);
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Dino, "dino", "Newton-type steps that always lower the objective");

}  // namespace dingo
