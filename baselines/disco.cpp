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
  FunctionOperator preconditioner([&](const at::Tensor& r) {
    return options_.preconditioner.solve(*cluster_, r, options_.solver.tolerance);
  });
  const at::Tensor v = at::empty_like(g);
  const CgReport report = cg(hessian, g, v, options_.solver, workspace_,
                             options_.preconditioner.enabled ? &preconditioner : nullptr);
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

Disco::Disco(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {}

void DiscoOptions::describe(OptionVisitor& visitor) {
  preconditioner.describe(visitor);
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Disco, "disco", "damped Newton steps by distributed conjugate gradients");

}  // namespace dingo
