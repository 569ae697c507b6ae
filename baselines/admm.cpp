// Consensus ADMM in scaled form: Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed Optimization
// and Statistical Learning via the Alternating Direction Method of Multipliers" (2011),
// Section 7.1.

#include <ATen/ATen.h>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/local_newton.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class Admm final : public Method {
 public:
  struct Options {
    double penalty = 1e-2;
    SolverOptions solver = {};

    void describe(OptionVisitor& visitor) {
      visitor.number("penalty", penalty, Range::positive(), "weight of the consensus term");
      describe_solver(visitor, solver);
    }
  };
  static constexpr Caption caption{"ADMM", 13};

  Admm(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        x_(cluster.add_state("x", {cluster.dimension()})),
        u_(cluster.add_state("u", {cluster.dimension()})),
        task_(cluster.add_dense_crew_task(
            [this](Crew& crew, const Tensors&) { return local_solve(crew); })) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    state.w = cluster_->ask(task_)[0];
    return {};
  }

 private:
  /// Replies x_i + u_i. The last iteration's update of u_i waits for w to arrive, and so comes
  /// first.
  Reply local_solve(Crew& crew) const {
    const at::Tensor w = crew.point();
    at::Tensor& x = crew.state(x_);
    const at::Tensor& u = crew.state(u_);
    if (crew.iteration() == 0) {
      x = w;
    }
    u.add_(x - w);
    x = proximal_points(crew, x, w - u, w.new_full({}, options_.penalty), options_.solver);
    return {averaged(x + u)};
  }

  Cluster* cluster_;
  Options options_;
  Slot x_;
  Slot u_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(Admm, "admm", "consensus ADMM with local Newton solves");

}  // namespace dingo
