#include "dingo/baselines/disco.h"

#include <ATen/ATen.h>

#include <cmath>
#include <functional>
#include <utility>

#include "dingo/solvers/cg.h"

namespace dingo {
namespace {

class FunctionOperator final : public LinearOperator {
 public:
  explicit FunctionOperator(std::function<at::Tensor(const at::Tensor&)> function)
      : function_(std::move(function)) {}
  void apply(const at::Tensor& x, const at::Tensor& y) override { y.copy_(function_(x)); }

 private:
  std::function<at::Tensor(const at::Tensor&)> function_;
};

}  // namespace

Step Disco::step(State& state) {
  cluster_->move_to(state.w);
  const at::Tensor g = cluster_->evaluate().gradient;

  // H v = g, with one exchange for each product.
  FunctionOperator hessian(std::bind_front(&Cluster::hessian_product, cluster_));
  FunctionOperator preconditioner(std::bind_front(&Disco::precondition, this));
  const at::Tensor v = at::empty_like(g);
  const CgReport report = cg(hessian, g, v, options_.solver, workspace_,
                             options_.preconditioner ? &preconditioner : nullptr);
  if (report.stop == SolverStop::non_positive_curvature) {
    return Step::failure(Reason::negative_curvature, "the Hessian is not positive definite");
  }
  if (report.stop == SolverStop::not_finite) {
    return Step::failure(Reason::diverged, "a Hessian-vector product is not finite");
  }

  // w -= v / (1 + sqrt(v.Hv))
  const double size = 1 / (1 + std::sqrt(report.energy));
  state.w = state.w.sub(v, size);
  return {.size = size};
}

/// (H_1 + mu I)^-1 r, approximately.
at::Tensor Disco::precondition(const at::Tensor& r) const {
  const SolverOptions solver{options_.preconditioner_iterations, options_.solver.tolerance};
  const auto solve = [&](LocalProblem& local) {
    cg(local, local.given(0), local.result(0), solver, local.workspace());
  };
  return cluster_->solve_beside_driver(
      {.given = r.unsqueeze(0), .shift = options_.mu, .solve = solve})[0];
}

Disco::Disco(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {}

void DiscoOptions::describe(OptionVisitor& visitor) {
  visitor.flag("preconditioner", preconditioner,
               "precondition with the first worker's Hessian plus mu I");
  visitor.number("mu", mu, Range::at_least(0), "the preconditioner's shift");
  visitor.count("preconditioner_iterations", preconditioner_iterations, Range::at_least(1),
                "most local CG steps in applying it");
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Disco, "disco", "damped Newton steps by distributed conjugate gradients");

}  // namespace dingo
