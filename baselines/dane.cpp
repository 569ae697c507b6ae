// Shamir, Srebro and Zhang, "Communication-Efficient Distributed Optimization using an Approximate
// Newton-type Method" (2014).

#include <ATen/ATen.h>

#include <functional>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/local_newton.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class Dane final : public Method {
 public:
  struct Options {
    double eta = 1;
    double mu = 0;
    SolverOptions solver = {};

    void describe(OptionVisitor& visitor) {
      visitor.number("eta", eta, Range::at_least(0),
                     "weight of the global gradient in the sub-problem");
      visitor.number("mu", mu, Range::at_least(0), "weight of the sub-problem's proximal term");
      describe_solver(visitor, solver);
    }
  };
  static constexpr Caption caption{"DANE", 19};
  static constexpr bool gives_way = true;

  Dane(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        task_(cluster.add_dense_crew_task(std::bind_front(&Dane::local_solve, this))) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    const at::Tensor g = cluster_->evaluate().gradient;
    state.w = state.w + cluster_->ask(task_, {g})[0];
    return {};
  }

  bool takes_cohorts() const override { return true; }

 private:
  /// Given g, replies x - w, where x minimises f_i(x) - (g_i(w) - eta g).x + (mu/2) |x - w|^2.
  Reply local_solve(Crew& crew, const Tensors& in) const {
    const at::Tensor w = crew.point();
    const at::Tensor linear = options_.eta * in[0] - crew.gradients(w);
    return {averaged(
        proximal_points(crew, w, w, w.new_full({}, options_.mu), options_.solver, linear) - w)};
  }

  Cluster* cluster_;
  Options options_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(Dane, "dane", "the average of local sub-problems' exact solutions");

}  // namespace dingo
