#include "dingo/baselines/giant.h"

#include <ATen/ATen.h>

#include <atomic>
#include <functional>

#include "dingo/core/error.h"
#include "dingo/methods/parts/local_solves.h"
#include "dingo/solvers/batch.h"

namespace dingo {

Step Giant::step(State& state) {
  cluster_->move_to(state.w);
  const ValueAndGradient here = cluster_->evaluate();
  const Message reply = cluster_->exchange(directions_, message({here.gradient}));
  if (reply.numbers[0] > 0) {
    return Step::failure(Reason::negative_curvature,
                         text("the Hessian is not positive definite on ", reply.numbers[0], " of ",
                              cluster_->size(), " workers"));
  }
  return line_search_.step(state, here, -reply[0]);
}

/// Given g, replies H_i^-1 g and whether CG met non-positive curvature.
Message Giant::local_directions(Workers& workers, const Message& in) const {
  std::atomic<int> indefinite = 0;
  const auto solve = [&](WorkerGroup& local) {
    for (const CgReport& report :
         batch::cg(local, local.given(0), local.result(0), options_.solver, local.workspace())) {
      indefinite += report.stop == SolverStop::non_positive_curvature ? 1 : 0;
    }
  };
  const at::Tensor v = krylov_solves(workers, in.vectors, 1, solve);
  return {v, {static_cast<double>(indefinite)}};
}

Giant::Giant(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      directions_(cluster.add_task(std::bind_front(&Giant::local_directions, this))),
      line_search_(cluster, options.rho,
                   options.schedule == "lazy" ? options.trial_steps : step_count) {}

void GiantOptions::describe(OptionVisitor& visitor) {
  describe_rho(visitor, rho);
  describe_schedule(visitor, schedule, "lazy tries small steps");
  describe_trial_steps(visitor, trial_steps);
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Giant, "giant", "the average of the workers' Newton directions");

}  // namespace dingo
