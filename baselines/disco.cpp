#include "dingo/baselines/disco.h"

#include <ATen/ATen.h>

#include <cmath>
#include <functional>
#include <iomanip>

#include "dingo/core/error.h"
#include "dingo/methods/subspace_newton.h"
#include "dingo/run/endings.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"

namespace dingo {

Step Disco::step(State& state) {
  cluster_->move_to(state.w);
  const at::Tensor g = cluster_->evaluate().gradient;

  // H v = g, with one exchange for each product.
  FunctionOperator hessian(std::bind_front(&Cluster::hessian_product, cluster_));
  FunctionOperator preconditioner([&](const at::Tensor& r) {
    return options_.preconditioner.solve(*cluster_, state, r, options_.solver.tolerance);
  });
  const at::Tensor v = at::empty_like(g);
  const CgReport report = cg(hessian, g, v, options_.solver, workspace_,
                             options_.preconditioner.enabled ? &preconditioner : nullptr);
  if (report.stop == SolverStop::non_positive_curvature) {
    return Step::failure(Reason::negative_curvature, "the Hessian is not positive definite");
  }
  if (report.stop == SolverStop::not_finite) {
    return product_not_finite();
  }

  // w -= v / (1 + sqrt(v.Hv))
  const double size = 1 / (1 + std::sqrt(report.energy));
  state.w = state.w.sub(v, size);
  return {.size = size,
          .remark = size < 0.1
                        ? text("steps are still damped to ", std::setprecision(2), size,
                               " of Newton's, because the damping grows with the objective's ",
                               "scale (scale the labels down, or try ", SubspaceNewton::name, ")")
                        : ""};
}

Disco::Disco(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {
  options.preconditioner.check(cluster);
}

void DiscoOptions::describe(OptionVisitor& visitor) {
  preconditioner.describe(visitor);
  describe_solver(visitor, solver);
}

DINGO_REGISTER_METHOD(Disco, "disco", "damped Newton steps by distributed conjugate gradients");

}  // namespace dingo
