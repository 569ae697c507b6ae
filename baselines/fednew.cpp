// Elgabli, Issaid, Bedi, Rajawat, Bennis and Aggarwal, "FedNew: A Communication-Efficient and
// Privacy-Preserving Newton-Type Method for Federated Learning" (2022).

#include <ATen/ATen.h>

#include <functional>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class FedNew final : public Method {
 public:
  struct Options {
    double alpha = 1e-2;
    double rho = 1e-2;
    SolverOptions solver = {};

    void describe(OptionVisitor& visitor) {
      visitor.number("alpha", alpha, Range::at_least(0), "the damping of the Hessians");
      visitor.number("rho", rho, Range::positive(), "weight of the consensus term");
      describe_solver(visitor, solver);
    }
  };
  static constexpr Caption caption{"FedNew", 22};
  static constexpr bool gives_way = true;

  FedNew(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        own_(cluster.add_state("y", {cluster.dimension()})),
        dual_(cluster.add_state("u", {cluster.dimension()})),
        task_(cluster.add_dense_crew_task(std::bind_front(&FedNew::local_direction, this))) {}

  Step step(State& state) override {
    at::Tensor& y = state.tensors.try_emplace("y", at::zeros_like(state.w)).first->second;
    cluster_->move_to(state.w);
    y = cluster_->ask(task_, {y})[0];
    state.w = state.w - y;
    return {};
  }

 private:
  /// Given the last y, updates u_i and replies y_i = (H_i + (alpha + rho) I)^-1 (g_i - u_i + rho
  /// y).
  Reply local_direction(Crew& crew, const Tensors& in) const {
    const at::Tensor w = crew.point();
    const at::Tensor& y_i = crew.state(own_);
    const at::Tensor& u = crew.state(dual_).add_(y_i - in[0], options_.rho);
    const at::Tensor b = (crew.gradients(w) - u).add_(in[0], options_.rho);
    const at::Tensor solution = at::empty_like(b);
    batch::cg(*crew.hessians(w, options_.alpha + options_.rho), b, solution, options_.solver,
              crew.workspace());
    crew.state(own_) = solution;
    // The u_i average to 0, and adding them keeps them so despite any errors on the link.
    return {averaged(solution.add(u, 1 / options_.rho))};
  }

  Cluster* cluster_;
  Options options_;
  Slot own_;
  Slot dual_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(FedNew, "fednew",
                      "one ADMM step towards the Newton direction in each iteration");

}  // namespace dingo
