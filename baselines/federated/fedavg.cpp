// McMahan, Moore, Ramage, Hampson and Aguera y Arcas, "Communication-Efficient Learning of Deep
// Networks from Decentralized Data" (2017). With mu > 0 it is FedProx, of Li, Sahu, Zaheer,
// Sanjabi, Talwalkar and Smith, "Federated Optimization in Heterogeneous Networks" (2020).

#include <ATen/ATen.h>

#include "dingo/baselines/federated/local_steps.h"
#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class FedAvg final : public Method {
 public:
  struct Options {
    LocalStepOptions local;
    double mu = 0;

    void describe(OptionVisitor& visitor) {
      local.describe(visitor);
      visitor.number("mu", mu, Range::at_least(0),
                     "weight of the proximal term; above 0 it is FedProx");
    }
  };
  static constexpr Caption caption{"FedAvg", 11};

  FedAvg(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        task_(cluster.add_dense_crew_task(
            [this](Crew& crew, const Tensors&) { return local_steps(crew); })) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    state.w =
        state.w + cluster_->ask(task_, {}, cluster_->participants(options_.local.participation))[0];
    return {};
  }

 private:
  /// Replies y - w.
  Reply local_steps(Crew& crew) const {
    const at::Tensor w = crew.point();
    const at::Tensor y = crew.point();
    for (std::int64_t k = 0; k < options_.local.steps; ++k) {
      const at::Tensor g = crew.batch_gradients(y, options_.local.batch_fraction);
      y.sub_(options_.mu > 0 ? g.add_(y - w, options_.mu) : g, options_.local.learning_rate);
    }
    return {averaged(y - w)};
  }

  Cluster* cluster_;
  Options options_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(FedAvg, "fedavg", "the average of local gradient steps; FedProx with mu");

}  // namespace dingo
