#include "dingo/solvers/cg.h"

#include <cmath>

#include "dingo/solvers/primitives.h"

// Hestenes and Stiefel (1952). With a preconditioner, beta takes the Polak-Ribiere form, which
// keeps successive directions conjugate even when the preconditioner changes from call to call
// (Notay, "Flexible conjugate gradients", 2000).

namespace dingo {
namespace {

template <typename Ops>
CgReport run_cg(Ops ops, LinearOperator& a, VectorView b, VectorView x,
                const SolverOptions& options, Workspace& workspace,
                LinearOperator* preconditioner) {
  const VectorView r(workspace.vector(0, *b.tensor));
  const VectorView p(workspace.vector(1, *b.tensor));
  const VectorView q(workspace.vector(2, *b.tensor));
  const VectorView z = preconditioner ? VectorView(workspace.vector(3, *b.tensor)) : r;
  const double tolerance = attainable_tolerance(options, *b.tensor);
  ops.set_zero(x);
  ops.axpby(1.0, b, 0.0, r);

  typename Ops::Scalar rr = ops.dot(r, r);
  typename Ops::Scalar rz{};
  typename Ops::Scalar pq{};
  const double b_norm = std::sqrt(ops.fetch(rr)[0]);
  if (b_norm == 0) {
    return {};
  }
  if (!std::isfinite(b_norm)) {
    return {{SolverStop::not_finite, 0, b_norm}};
  }

  CgReport report{{SolverStop::converged, 0, 1}};
  double decrease = 0;  // Of x.Ax - 2 b.x, which each step lowers by alpha r.z.
  while (report.residual > tolerance) {
    if (report.iterations >= options.iterations) {
      report.stop = SolverStop::iteration_limit;
      break;
    }
    if (preconditioner) {
      preconditioner->apply(*r.tensor, *z.tensor);
    }
    // p = z + beta p
    if (report.iterations == 0) {
      ops.axpby(1.0, z, 0.0, p);
    } else {
      ops.axpby(1.0, z,
                preconditioner ? ops.negative(ops.ratio(ops.dot(z, q), pq)) : ops.ratio(rr, rz), p);
    }
    rz = preconditioner ? ops.dot(r, z) : rr;

    // alpha = r.z / p.Ap, r -= alpha A p
    a.apply(*p.tensor, *q.tensor);
    ++report.iterations;
    pq = ops.dot(p, q);
    rr = ops.axpby_dot(ops.negative(ops.ratio(rz, pq)), q, 1.0, r, r);

    const auto [curvature, descent, r_squared] = ops.fetch(pq, rz, rr);
    if (std::isfinite(curvature) && (curvature <= 0 || descent <= 0)) {
      report.stop = SolverStop::non_positive_curvature;
      break;
    }
    if (!std::isfinite(curvature + r_squared)) {
      report.stop = SolverStop::not_finite;
      break;
    }
    const double alpha = descent / curvature;
    ops.axpby(alpha, p, 1.0, x);
    decrease += alpha * descent;
    report.residual = std::sqrt(r_squared) / b_norm;
  }
  report.energy = 2 * ops.fetch(ops.dot(b, x))[0] - decrease;
  return report;
}

}  // namespace

CgReport cg(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
            const SolverOptions& options, Workspace& workspace, LinearOperator* preconditioner) {
  return with_primitives(b, x, workspace, [&](auto ops) {
    return run_cg(ops, a, VectorView(b), VectorView(x), options, workspace, preconditioner);
  });
}

}  // namespace dingo
