// Gradient descent in which a worker sends only the k largest entries of its gradient, and adds
// what it held back to the next one (error feedback: Stich, Cordonnier and Jaggi, 2018).

#include <ATen/ATen.h>
#include <dingo/dingo.h>

#include <algorithm>

class TopK : public dingo::Method {
 public:
  struct Options {
    double learning_rate = 0.1;
    std::int64_t k = 2;

    void describe(dingo::OptionVisitor& visitor) {
      visitor.number("learning_rate", learning_rate, dingo::Range::positive(), "the step size");
      visitor.count("k", k, dingo::Range::at_least(1), "entries that a worker sends");
    }
  };

  TopK(dingo::Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        learning_rate_(options.learning_rate),
        k_(std::min(options.k, cluster.dimension())),
        error_(cluster.add_state("error", {cluster.dimension()})),
        task_(cluster.add_crew_task([this](dingo::Crew& crew, const dingo::Tensors& request) {
          return compress(crew, request[0]);
        })) {}

  dingo::Step step(dingo::State& state) override {
    const at::Tensor g = cluster_->ask(task_, {state.w})[0];
    state.w = state.w - learning_rate_ * g;
    return {.size = learning_rate_, .columns = {{"entries", g.count_nonzero().item<double>()}}};
  }

  std::vector<std::string> trace_columns() const override { return {"entries"}; }

 private:
  // A crew's tensors have a row for each of its workers.
  dingo::Reply compress(dingo::Crew& crew, const at::Tensor& w) const {
    at::Tensor& error = crew.state(error_);
    error += crew.gradients(w);
    const at::Tensor largest = std::get<1>(error.abs().topk(k_));
    const at::Tensor sent = at::zeros_like(error).scatter(1, largest, error.gather(1, largest));
    error -= sent;
    return {dingo::averaged(sent.to_sparse())};  // The ledger counts k values and k positions.
  }

  dingo::Cluster* cluster_;
  double learning_rate_;
  std::int64_t k_;
  dingo::Slot error_;
  dingo::CrewTask task_;
};

DINGO_REGISTER_METHOD(TopK, "top-k", "gradient descent with top-k compression and error feedback");
