// Mishchenko, Malinovsky, Stich and Richtarik, "ProxSkip: Yes! Local Gradient Steps Provably Lead
// to Communication Acceleration! Finally!" (2022), Algorithm 2. An iteration ends with each
// communication.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <functional>

#include "dingo/baselines/federated/local_steps.h"
#include "dingo/baselines/smoothness.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class Scaffnew final : public Method {
 public:
  struct Options {
    std::optional<double> learning_rate = 1e-2;
    std::optional<double> p = 0.1;
    BatchOptions batch = {.batch_fraction = 1};

    void describe(OptionVisitor& visitor) {
      visitor.number_or("learning_rate", learning_rate, Range::positive(), "theory",
                        "the size of the local steps, or theory for 1/L");
      visitor.number_or(
          "p", p, Range::between(1e-6, 1), "theory",
          "the chance of communicating after a step, or theory for sqrt(learning_rate l2)");
      batch.describe(visitor);
    }
  };
  static constexpr Caption caption{"Scaffnew", 23};
  static constexpr bool gives_way = true;

  Scaffnew(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        y_(cluster.add_state("y", {cluster.dimension()})),
        h_(cluster.add_state("h", {cluster.dimension()})),
        task_(cluster.add_dense_crew_task(std::bind_front(&Scaffnew::local_steps, this))),
        smoothness_(cluster, !options.learning_rate) {
    if (!options.p && cluster.l2() == 0) {
      throw InputError("p is theory, which needs an l2 term; give a number");
    }
  }

  Step step(State& state) override {
    const Tensors rate = options_.learning_rate
                             ? Tensors()
                             : Tensors{state.w.new_full({}, 1 / smoothness_.of(state).largest)};
    cluster_->move_to(state.w);
    state.w = state.w + cluster_->ask(task_, rate)[0];
    return {};
  }

 private:
  /// Replies y_i - (rate/p) h_i - w. The h_i average to 0, and this keeps them so despite any
  /// errors.
  Reply local_steps(Crew& crew, const Tensors& in) const {
    const double rate = options_.learning_rate ? *options_.learning_rate : in[0].item<double>();
    const double p = options_.p.value_or(std::clamp(std::sqrt(rate * cluster_->l2()), 1e-6, 1.0));
    const at::Tensor w = crew.point();
    const at::Tensor& y = crew.state(y_);
    const at::Tensor& h = crew.state(h_);
    if (crew.iteration() > 0) {
      h.add_(w - y, p / rate);
    }
    y.copy_(w);
    Random coins(cluster_->seed(), "scaffnew", crew.iteration());  // Every worker tosses the same.
    for (bool more = true; more; more = coins.uniform() >= p) {
      y.sub_(options_.batch.gradients(crew, y).sub_(h), rate);
    }
    return {averaged((y - w).sub_(h, rate / p))};
  }

  Cluster* cluster_;
  Options options_;
  Slot y_;
  Slot h_;
  CrewTask task_;
  SmoothnessTask smoothness_;
};

}  // namespace

DINGO_REGISTER_METHOD(Scaffnew, "scaffnew",
                      "corrected local steps, with communication at random times");

}  // namespace dingo
