#include "dingo/baselines/smoothness.h"

#include <ATen/ATen.h>

#include "dingo/cluster/supervisor.h"
#include "dingo/core/error.h"
#include "dingo/solvers/eigenpairs.h"

namespace dingo {
namespace {

/// The most curvature that the loss can have, over that at w = 0. For C classes these are 1/2 and
/// 1/C (Bohning 1992).
double most_curvature(const LinearForm& form) {
  const std::int64_t classes = form.outputs + (form.loss == LinearForm::Loss::pinned ? 1 : 0);
  return form.couples_outputs() ? static_cast<double>(classes) / 2 : 1;
}

}  // namespace

SmoothnessTask::SmoothnessTask(Cluster& cluster, bool wanted) : cluster_(&cluster), task_() {
  const LinearForm form =
      cluster.linear_form().value_or(LinearForm{.loss = LinearForm::Loss::softplus_fit});
  if (!wanted) {
    return;
  }
  if (!form.convex()) {
    throw InputError(
        "`theory` needs a bound on the curvature, which is known only for logistic, softmax and "
        "least-squares models without offsets; give a number");
  }
  const at::Tensor zero = at::zeros_like(problem_of(cluster).start);
  task_ = cluster.add_crew_task(
      [=, &cluster, l2 = cluster.l2()](Crew& crew, const Tensors&) -> Reply {
        const std::unique_ptr<CrewHessians> hessians = crew.hessians(zero);
        const auto times = [&](const at::Tensor& v) {
          return hessians->times(v) - problem_of(cluster).penalised_part(v) * l2;
        };
        const at::Tensor top =
            leading_eigenpairs(times, zero.expand({crew.size(), -1}), 1, 1e-5).values;
        return {gathered(top.select(1, 0) * most_curvature(form) + l2)};
      },
      1);
}

Smoothness SmoothnessTask::of(State& state) const {
  if (!state.numbers.contains("L mean")) {
    const Replies replies = cluster_->ask(task_, {}, cluster_->participants(1));
    const at::Tensor each = replies[0].cpu();
    const at::Tensor shares = replies.shares.cpu();
    state.numbers.insert({{"L mean", shares.dot(each).item<double>()},
                          {"L rms", shares.dot(each.square()).sqrt().item<double>()},
                          {"L largest", each.max().item<double>()},
                          {"workers", 1 / shares.dot(shares).item<double>()}});
  }
  return {state.numbers["L mean"], state.numbers["L rms"], state.numbers["L largest"],
          state.numbers["workers"]};
}

}  // namespace dingo
