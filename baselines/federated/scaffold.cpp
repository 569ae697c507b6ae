// Karimireddy, Kale, Mohri, Reddi, Stich and Suresh, "SCAFFOLD: Stochastic Controlled Averaging for
// Federated Learning" (2020): Algorithm 1 with option II and a global step size of 1.

#include <ATen/ATen.h>

#include <functional>

#include "dingo/baselines/federated/local_steps.h"
#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class Scaffold final : public Method {
 public:
  using Options = LocalStepOptions;
  static constexpr Caption caption{"SCAFFOLD", 12};

  Scaffold(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        control_(cluster.add_state("control", {cluster.dimension()})),
        task_(cluster.add_dense_crew_task(std::bind_front(&Scaffold::local_steps, this))) {}

  Step step(State& state) override {
    const at::Tensor c = state.iteration == 0 ? at::zeros_like(state.w) : state.tensors.at("c");
    cluster_->move_to(state.w);
    const Replies changes =
        cluster_->ask(task_, {c}, cluster_->participants(options_.participation));
    state.w = state.w + changes[0];
    // c stays the average of every c_i, including those of the workers that sat out.
    state.tensors["c"] = c.add(changes[1], changes.share);
    return {};
  }

 private:
  /// Given c, replies y - w and the change in c_i.
  Reply local_steps(Crew& crew, const Tensors& in) const {
    const double rate = options_.learning_rate;
    const at::Tensor& c = in[0];
    const at::Tensor& c_i = crew.state(control_);
    const at::Tensor correction = c - c_i;
    const at::Tensor w = crew.point();
    const at::Tensor y = crew.point();
    for (std::int64_t k = 0; k < options_.steps; ++k) {
      y.sub_(crew.batch_gradients(y, options_.batch_fraction).add_(correction), rate);
    }
    const at::Tensor change = (w - y) / (static_cast<double>(options_.steps) * rate) - c;
    c_i.add_(change);
    return {averaged(y - w), averaged(change)};
  }

  Cluster* cluster_;
  Options options_;
  Slot control_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(Scaffold, "scaffold",
                      "local gradient steps, corrected for each worker's drift");

}  // namespace dingo
