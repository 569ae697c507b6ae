#include "dingo/baselines/preconditioner.h"

#include "dingo/solvers/cg.h"

namespace dingo {

void Preconditioner::describe(OptionVisitor& visitor) {
  visitor.flag("preconditioner", enabled, "precondition with the first worker's Hessian plus mu I");
  visitor.number("mu", mu, Range::at_least(0), "the preconditioner's shift");
  visitor.count("preconditioner_iterations", iterations, Range::at_least(1),
                "most local CG steps in applying it");
}

at::Tensor Preconditioner::solve(Cluster& cluster, const at::Tensor& r, double tolerance) const {
  const auto local_cg = [&](LocalProblem& local) {
    cg(local, local.given(0), local.result(0), {iterations, tolerance}, local.workspace());
  };
  return cluster.solve_beside_driver(
      {.given = r.unsqueeze(0), .shift = mu, .solve = local_cg, .small_basis = true})[0];
}

}  // namespace dingo
