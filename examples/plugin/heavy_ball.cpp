// A new method in one file: gradient descent with momentum. It runs on every transport, is counted
// by the ledger, and can be resumed, because all that it remembers is in the state.

#include <ATen/ATen.h>
#include <dingo/dingo.h>

class HeavyBall : public dingo::Method {
 public:
  struct Options {
    double learning_rate = 0.5;
    double momentum = 0.5;

    void describe(dingo::OptionVisitor& visitor) {
      visitor.number("learning_rate", learning_rate, dingo::Range::positive(), "the step size");
      visitor.number("momentum", momentum, dingo::Range::between(0, 1), "of the last step");
    }
  };

  HeavyBall(dingo::Cluster& cluster, const Options& options)
      : cluster_(&cluster), options_(options) {}

  dingo::Step step(dingo::State& state) override {
    cluster_->move_to(state.w);
    at::Tensor change = -options_.learning_rate * cluster_->evaluate().gradient;
    if (state.iteration > 0) {
      change += options_.momentum * state.tensors.at("change");
    }
    state.tensors["change"] = change;
    state.w = state.w + change;
    return {};
  }

 private:
  dingo::Cluster* cluster_;
  Options options_;
};

DINGO_REGISTER_METHOD(HeavyBall, "heavy-ball", "gradient descent with momentum");
