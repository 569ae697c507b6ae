#include "dingo/baselines/inexact_dane.h"

#include <ATen/ATen.h>

#include <cmath>
#include <functional>

#include "dingo/methods/parts/row_draws.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

Step InexactDane::step(State& state) {
  state.w = iterate(state, 0, state.w);
  return {};
}

at::Tensor InexactDane::iterate(const State& state, double tau, const at::Tensor& y) {
  cluster_->move_to(state.w);
  const at::Tensor g = cluster_->evaluate().gradient.add(state.w - y, tau);
  const Message request = message({g * options_.eta}, {tau, static_cast<double>(state.iteration)});
  return state.w + cluster_->exchange(steps_, request)[0];
}

/// Given eta g, tau and the iteration, replies the step u that approximately minimises
/// f_i(w + u) - (grad f_i(w) - eta g).u + ((mu + tau)/2) |u|^2.
Message InexactDane::local_steps(Workers& workers, const Message& in) const {
  const std::int64_t iteration = std::llround(in.numbers[1]);
  GroupSolve job{.given = in.vectors,
                 .shift = options_.mu + in.numbers[0],
                 .small_basis = true,
                 .vectors = 3,
                 .solve = [&](WorkerGroup& local) { svrg(local, iteration); }};
  if (options_.epochs == 1) {
    job.rows_used = RowDraws::preview(cluster_->seed(), Draw::svrg, iteration, options_.steps);
  }
  return {workers.solve_in_groups(job)};
}

// The sub-problem's gradient is change(u) + eta g, where change(u) is `gradient_change`. SVRG
// estimates it from one row j as change_j(u) - change_j(snapshot) + (the gradient at the snapshot).
void InexactDane::svrg(WorkerGroup& local, std::int64_t iteration) const {
  RowDraws draws(local, cluster_->seed(), Draw::svrg, iteration);
  const double rate = options_.learning_rate;
  const at::Tensor& u = local.result(0);
  const at::Tensor& change = local.spare(0);
  const at::Tensor& full = local.spare(1);
  const at::Tensor& snapshot = local.spare(2);
  axpby(1, local.given(0), 0, full);
  for (std::int64_t epoch = 0; epoch < options_.epochs; ++epoch) {
    // The first snapshot is u = 0, where every change is zero.
    if (epoch > 0) {
      axpby(1, u, 0, snapshot);
      local.gradient_change({}, snapshot, full);
      axpby(1, local.given(0), 1, full);
    }
    for (std::int64_t step = 0; step < options_.steps; ++step) {
      const batch::Each<std::int64_t>& j = draws.next_row();
      local.gradient_change(j, u, change);
      axpby(-rate, change, 1, u);
      axpby(-rate, full, 1, u);
      if (epoch > 0) {
        local.gradient_change(j, snapshot, change);
        axpby(rate, change, 1, u);
      }
    }
  }
}

InexactDane::InexactDane(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      steps_(cluster.add_task(std::bind_front(&InexactDane::local_steps, this))) {}

void InexactDaneOptions::describe(OptionVisitor& visitor) {
  visitor.number("learning_rate", learning_rate, Range::positive(),
                 "the step size of the local SVRG steps");
  visitor.number("eta", eta, Range::at_least(0),
                 "weight of the global gradient in the sub-problem");
  visitor.number("mu", mu, Range::at_least(0), "weight of the sub-problem's proximal term");
  visitor.count("steps", steps, Range::at_least(1), "single-row SVRG steps in an epoch");
  visitor.count("epochs", epochs, Range::at_least(1), "SVRG snapshots for each sub-problem");
}

DINGO_REGISTER_METHOD(InexactDane, "inexact-dane",
                      "the average of local sub-problems' SVRG solutions");

}  // namespace dingo
