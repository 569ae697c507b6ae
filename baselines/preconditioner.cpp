#include "dingo/baselines/preconditioner.h"

#include "dingo/baselines/deflation.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"

namespace dingo {
namespace {

at::Tensor solve_by_cg(const Preconditioner& options, Cluster& cluster, const at::Tensor& r,
                       double tolerance, LinearOperator* deflation) {
  const auto local_cg = [&](LocalProblem& local) {
    cg(local, local.given(0), local.result(0), {options.iterations, tolerance}, local.workspace(),
       deflation);
  };
  return cluster.solve_beside_driver({.given = r.unsqueeze(0),
                                      .shift = options.mu,
                                      .solve = local_cg,
                                      .small_basis = deflation == nullptr,
                                      .negligible_curvature = options.negligible_curvature})[0];
}

}  // namespace

void Preconditioner::describe(OptionVisitor& visitor) {
  visitor.flag("preconditioner", enabled, "precondition with the first worker's Hessian plus mu I");
  visitor.number("mu", mu, Range::at_least(0), "the preconditioner's shift");
  visitor.count("preconditioner_iterations", iterations, Range::at_least(1),
                "most local CG steps in applying it");
  visitor.count("deflation", deflation, Range::at_least(0),
                "principal directions of a linear model's features that those steps need not find");
  visitor.number(
      "negligible_curvature", negligible_curvature, Range::between(0, 1),
      "on the tuned path, it leaves out rows with less than this share of the mean curvature");
}

void Preconditioner::check(const Cluster& cluster) const {
  if (enabled && deflation > 0 && !cluster.linear_shape()) {
    throw InputError("deflation needs a linear model; set it to 0");
  }
}

at::Tensor Preconditioner::solve(Cluster& cluster, const at::Tensor& r, double tolerance) const {
  return solve_by_cg(*this, cluster, r, tolerance, nullptr);
}

at::Tensor Preconditioner::solve(Cluster& cluster, State& state, const at::Tensor& r,
                                 double tolerance) const {
  const std::optional<LinearShape> shape = cluster.linear_shape();
  if (deflation == 0 || !shape) {
    return solve(cluster, r, tolerance);
  }
  at::Tensor& basis = state.tensors["deflation"];
  if (!basis.defined()) {
    basis = deflation_basis(cluster, *shape, deflation, mu + cluster.l2(), r.options());
  }
  FunctionOperator flatten([&](const at::Tensor& v) { return deflated(*shape, basis, v); });
  return solve_by_cg(*this, cluster, r, tolerance, &flatten);
}

}  // namespace dingo
