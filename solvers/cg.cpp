#include "dingo/solvers/cg.h"

#include <cmath>

#include "dingo/solvers/lockstep.h"

// Hestenes and Stiefel (1952). With a preconditioner, beta takes the Polak-Ribiere form, which
// keeps successive directions conjugate even when the preconditioner changes from call to call
// (Notay, "Flexible conjugate gradients", 2000).

namespace dingo {
namespace {

template <typename Ops>
auto run_cg(Ops& ops, batch::Operator& a, VectorView b, VectorView x, const SolverOptions& options,
            Workspace& workspace, batch::Operator* preconditioner) {
  const VectorView r(workspace.vector(0, *b.tensor));
  const VectorView p(workspace.vector(1, *b.tensor));
  const VectorView q(workspace.vector(2, *b.tensor));
  const VectorView z = preconditioner ? VectorView(workspace.vector(3, *b.tensor)) : r;
  const double tolerance = attainable_tolerance(options, *b.tensor);
  ops.set_zero(x);
  ops.axpby(1.0, b, 0.0, r);

  auto reports = ops.each(CgReport{});
  const auto stop = ops.stopper(reports);
  const auto check_progress = [&](std::size_t i) {
    if (reports[i].residual <= tolerance) {
      stop(i, SolverStop::converged);
    } else if (reports[i].iterations >= options.iterations) {
      stop(i, SolverStop::iteration_limit);
    }
  };
  typename Ops::Scalars rr = ops.dot(r, r);
  typename Ops::Scalars rz{};
  typename Ops::Scalars pq{};
  const auto bb = ops.fetch(rr)[0];
  ops.for_running([&](std::size_t i) {
    const bool finite = std::isfinite(bb[i]);
    reports[i].residual = finite && bb[i] > 0 ? 1 : bb[i];
    finite ? check_progress(i) : stop(i, SolverStop::not_finite);
  });

  auto alpha = ops.each(0.0);
  auto decrease = ops.each(0.0);  // Of x.Ax - 2 b.x, which each step lowers by alpha r.z.
  for (bool first = true; ops.any(); first = false) {
    if (preconditioner) {
      preconditioner->apply(*r.tensor, *z.tensor, ops.running());
    }
    // p = z + beta p
    if (first) {
      ops.axpby(1.0, z, 0.0, p);
    } else {
      ops.axpby(1.0, z,
                preconditioner ? ops.negative(ops.ratio(ops.dot(z, q), pq)) : ops.ratio(rr, rz), p);
    }
    rz = preconditioner ? ops.dot(r, z) : rr;

    // alpha = r.z / p.Ap, r -= alpha A p
    a.apply(*p.tensor, *q.tensor, ops.running());
    pq = ops.dot(p, q);
    rr = ops.axpby_dot(ops.negative(ops.ratio(rz, pq)), q, 1.0, r, r);

    const auto fetched = ops.fetch(pq, rz, rr);
    ops.for_running([&](std::size_t i) {
      const auto& [curvature, descent, r_squared] = fetched;
      ++reports[i].iterations;
      if (std::isfinite(curvature[i]) && (curvature[i] <= 0 || descent[i] <= 0)) {
        stop(i, SolverStop::non_positive_curvature);
      } else if (!std::isfinite(curvature[i] + r_squared[i])) {
        stop(i, SolverStop::not_finite);
      } else {
        alpha[i] = descent[i] / curvature[i];
        decrease[i] += alpha[i] * descent[i];
        reports[i].residual = std::sqrt(r_squared[i]) / std::sqrt(bb[i]);
      }
    });
    ops.axpby(alpha, p, 1.0, x);
    ops.for_running(check_progress);
  }

  ops.run_if([&](std::size_t i) { return reports[i].iterations > 0; });
  const auto bx = ops.fetch(ops.dot(b, x))[0];
  ops.for_running([&](std::size_t i) { reports[i].energy = 2 * bx[i] - decrease[i]; });
  return reports;
}

batch::Each<CgReport> solve_by_cg(std::int64_t systems, batch::Operator& a, const at::Tensor& b,
                                  const at::Tensor& x, const SolverOptions& options,
                                  Workspace& workspace, batch::Operator* preconditioner) {
  return batch::in_lockstep<CgReport>(systems, b, x, workspace, [&](auto& ops) {
    return run_cg(ops, a, VectorView(b), VectorView(x), options, workspace, preconditioner);
  });
}

}  // namespace

batch::Each<CgReport> batch::cg(Operator& a, const at::Tensor& b, const at::Tensor& x,
                                const SolverOptions& options, Workspace& workspace,
                                Operator* preconditioner) {
  return solve_by_cg(systems_in(b), a, b, x, options, workspace, preconditioner);
}

CgReport cg(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
            const SolverOptions& options, Workspace& workspace, LinearOperator* preconditioner) {
  batch::OneOperator one(&a);
  batch::OneOperator inverse(preconditioner);
  return solve_by_cg(1, one, b, x, options, workspace, preconditioner ? &inverse : nullptr)[0];
}

}  // namespace dingo
