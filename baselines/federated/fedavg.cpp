// McMahan, Moore, Ramage, Hampson and Aguera y Arcas, "Communication-Efficient Learning of Deep
// Networks from Decentralized Data" (2017). With mu > 0 it is FedProx, of Li, Sahu, Zaheer,
// Sanjabi, Talwalkar and Smith, "Federated Optimization in Heterogeneous Networks" (2020). The
// servers are those of Reddi and others, "Adaptive Federated Optimization" (2021).

#include <ATen/ATen.h>

#include <functional>

#include "dingo/baselines/federated/local_steps.h"
#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

/// How the driver uses D, the workers' average change.
struct Server {
  std::string name = "average";
  std::optional<double> learning_rate = std::nullopt;
  double momentum = 0.9;
  double epsilon = 1e-3;

  void describe(OptionVisitor& visitor) {
    visitor.choice("name", name, {"average", "momentum", "nesterov", "adam"},
                   "the driver's optimiser");
    visitor.number("learning_rate", learning_rate, Range::positive(),
                   "its step size; by default 1, or 0.01 for adam");
    visitor.number("momentum", momentum, Range::between(0, 1),
                   "its momentum, unless it is average");
    visitor.number("epsilon", epsilon, Range::positive(), "what adam adds to the root of v");
  }

  void step(State& state, const at::Tensor& change) const {
    at::Tensor p = change;
    if (name != "average") {
      at::Tensor& m = state.tensors.try_emplace("m", at::zeros_like(change)).first->second;
      m = (momentum * m).add_(change, name == "adam" ? 1 - momentum : 1);
      p = name == "nesterov" ? change.add(m, momentum) : m;
    }
    if (name == "adam") {
      at::Tensor& v =
          state.tensors.try_emplace("v", at::full_like(change, epsilon * epsilon)).first->second;
      v = 0.99 * v + 0.01 * change.square();
      p = p / (v.sqrt() + epsilon);
    }
    state.w = state.w.add(p, learning_rate.value_or(name == "adam" ? 0.01 : 1));
  }
};

class FedAvg final : public Method {
 public:
  struct Options {
    double learning_rate = 1e-2;
    LocalStepOptions local;
    double mu = 0;
    Server server;

    void describe(OptionVisitor& visitor) {
      visitor.number("learning_rate", learning_rate, Range::positive(),
                     "the size of the local steps");
      local.describe(visitor);
      visitor.number("mu", mu, Range::at_least(0),
                     "weight of the proximal term; above 0 it is FedProx");
      visitor.named_group("server", std::bind_front(&Server::describe, &server));
    }
  };
  static constexpr Caption caption{"FedAvg", 11};

  FedAvg(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        local_(cluster, options.local),
        task_(cluster.add_dense_crew_task(
            [this](Crew& crew, const Tensors&) { return local_steps(crew); })) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    options_.server.step(state, cluster_->ask(task_)[0]);
    return {};
  }

  bool takes_cohorts() const override { return true; }

 private:
  /// Replies y - w.
  Reply local_steps(Crew& crew) const {
    LocalSteps::Correction pull;
    if (options_.mu > 0) {
      pull = [&, w = crew.point()](const at::Tensor& g, const at::Tensor& y) {
        g.add_(y - w, options_.mu);
      };
    }
    return {averaged(local_.run(crew, options_.learning_rate, pull).change)};
  }

  Cluster* cluster_;
  Options options_;
  LocalSteps local_;
  CrewTask task_;
};

[[maybe_unused]] const bool registered_fedavg_presets =
    methods().add_preset<FedAvg>("fedprox", "fedavg with a proximal term", {"FedProx"},
                                 [](auto& options) { options.mu = 0.01; }) &&
    methods().add_preset<FedAvg>("fedadam", "fedavg with Adam as its server", {"FedAdam"},
                                 [](auto& options) { options.server.name = "adam"; });

}  // namespace

DINGO_REGISTER_METHOD(FedAvg, "fedavg", "the average of local gradient steps; FedProx with mu");

}  // namespace dingo
