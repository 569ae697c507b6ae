// Karimireddy, Kale, Mohri, Reddi, Stich and Suresh, "SCAFFOLD: Stochastic Controlled Averaging for
// Federated Learning" (2020): Algorithm 1 with option II and a global step size of 1.

#include <ATen/ATen.h>

#include <functional>

#include "dingo/baselines/federated/local_steps.h"
#include "dingo/baselines/smoothness.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class Scaffold final : public Method {
 public:
  struct Options {
    std::optional<double> learning_rate = 1e-2;
    LocalStepOptions local;

    void describe(OptionVisitor& visitor) {
      visitor.number_or("learning_rate", learning_rate, Range::positive(), "theory",
                        "the size of the local steps, or theory for 1/(81 steps L)");
      local.describe(visitor);
    }
  };
  static constexpr Caption caption{"SCAFFOLD", 12};

  Scaffold(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        local_(cluster, options.local),
        control_(cluster.add_state("control", {cluster.dimension()})),
        task_(cluster.add_dense_crew_task(std::bind_front(&Scaffold::local_steps, this))),
        smoothness_(cluster, !options.learning_rate) {
    if (!options.learning_rate && options.local.epochs) {
      throw InputError(
          "learning_rate is theory, which needs a number of steps in the place of epochs");
    }
  }

  Step step(State& state) override {
    const at::Tensor c = state.tensors.try_emplace("c", at::zeros_like(state.w)).first->second;
    Tensors request{c};
    if (!options_.learning_rate) {
      request.push_back(c.new_full({}, 1 / (81 * smoothness_.of(state).largest *
                                            static_cast<double>(options_.local.steps))));
    }
    cluster_->move_to(state.w);
    const Replies changes = cluster_->ask(task_, request);
    state.w = state.w + changes[0];
    // c stays the average of every c_i, including those of the workers that sat out.
    state.tensors["c"] = has_cohorts() ? c.add(changes[1], changes.share) : changes[1];
    return {};
  }

  bool takes_cohorts() const override { return true; }

 private:
  bool has_cohorts() const { return link_of(*cluster_).options.has_cohorts(); }

  /// Given c, replies y - w and the new c_i, which is the mean of the steps' own gradients. A
  /// cohort sends the exact change in c_i instead, since any error in that would stay in c for
  /// good.
  Reply local_steps(Crew& crew, const Tensors& in) const {
    const double rate = options_.learning_rate ? *options_.learning_rate : in[1].item<double>();
    const at::Tensor& c = in[0];
    const at::Tensor& c_i = crew.state(control_);
    const at::Tensor correction = c - c_i;
    const auto [moved, mean_gradient] = local_.run(
        crew, rate, [&](const at::Tensor& g, const at::Tensor&) { g.add_(correction); }, true);
    const at::Tensor change = mean_gradient - c;
    c_i.add_(change);
    return {averaged(moved), has_cohorts() ? uncompressed(averaged(change)) : averaged(c_i)};
  }

  Cluster* cluster_;
  Options options_;
  LocalSteps local_;
  Slot control_;
  CrewTask task_;
  SmoothnessTask smoothness_;
};

}  // namespace

DINGO_REGISTER_METHOD(Scaffold, "scaffold",
                      "local gradient steps, corrected for each worker's drift");

}  // namespace dingo
