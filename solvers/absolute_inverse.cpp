// Lanczos gives A V = V T + ..., and then x = |b| V (T^2 + damping^2 I)^(-1/2) e_1 from the
// eigenvalues of T. The absolute Hessian is from Dauphin and others, "Identifying and attacking the
// saddle point problem in high-dimensional non-convex optimization" (2014).

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "dingo/solvers/lanczos_basis.h"
#include "dingo/solvers/qlp_factorisation.h"
#include "dingo/solvers/upload.h"

namespace dingo::batch {
namespace {

struct Tridiagonal {
  std::vector<double> alpha;
  std::vector<double> beta;  ///< beta[j] joins the vectors j and j + 1.
};

/// |b| (T^2 + damping^2 I)^(-1/2) e_1 for each system, by one decomposition on the device. A
/// shorter T is padded with a block that nothing joins to it.
at::Tensor coefficients_of(std::span<const Tridiagonal> matrices, std::span<const double> lengths,
                           std::int64_t steps, double damping, at::Device device) {
  std::vector<double> table;
  for (const auto& [alpha, beta] : matrices) {
    const std::size_t first = table.size();
    table.resize(first + steps * steps);
    for (std::int64_t j = 0; j < steps && !alpha.empty(); ++j) {
      table[first + j * steps + j] = alpha[j < std::ssize(alpha) ? j : 0];
      if (j > 0 && j < std::ssize(alpha)) {
        table[first + j * steps + j - 1] = beta[j - 1];
      }
    }
  }
  const at::TensorOptions there = at::device(device).dtype(at::kDouble);
  const auto [values, vectors] = at::linalg_eigh(upload(table, there).view({-1, steps, steps}));
  const at::Tensor floor =
      (values.abs().amax(1, true) * std::numeric_limits<double>::epsilon()).clamp_min_(damping);
  // Without any curvature, b itself is as good a direction as any.
  const at::Tensor sizes = at::where(floor > 0, at::hypot(values, floor), 1);
  return vectors
      .bmm((vectors.select(1, 0) * upload(lengths, there).unsqueeze(1) / sizes).unsqueeze(2))
      .squeeze(2);
}

template <typename Ops>
auto run_lanczos(Ops& ops, Operator& a, VectorView b, double damping, VectorView x,
                 const SolverOptions& options, Workspace& workspace) {
  const std::int64_t n = b.tensor->size(1);
  const std::int64_t most = std::min(options.iterations, n);
  const double tolerance = attainable_tolerance(options, *b.tensor);
  const VectorView p(workspace.vector(0, *b.tensor));
  LanczosBasis<Ops> basis(ops, *b.tensor, most, workspace);
  auto reports = ops.each(SolverReport{});
  auto matrices = ops.each(Tridiagonal{});
  auto minres = ops.each(QlpFactorisation(1, 0));
  const auto stop = ops.stopper(reports);
  const auto check_progress = [&](std::size_t i) {
    reports[i].residual = minres[i].residual();
    if (reports[i].residual <= tolerance) {
      stop(i, SolverStop::converged);
    } else if (reports[i].iterations >= most) {
      stop(i, reports[i].iterations == n ? SolverStop::least_squares : SolverStop::iteration_limit);
    }
  };

  ops.set_zero(x);
  ops.axpby(1.0, b, 0.0, p);
  auto beta = ops.root(ops.dot(p, p));
  const auto b_norm = ops.fetch(beta)[0];
  ops.stop_trivial(b_norm, reports);
  ops.for_running(check_progress);

  std::int64_t steps = 0;
  for (VectorView v_old = p; ops.any(); ++steps) {
    // beta_{k+1} v_{k+1} = A v_k - beta_k v_{k-1} - alpha_k v_k
    const VectorView v = basis.add();
    ops.axpby(ops.ratio(1.0, beta), p, 0.0, v);
    a.apply(*v.tensor, *p.tensor, ops.running());
    const auto alpha = steps == 0 ? ops.dot(p, v) : ops.subtract_dot(beta, v_old, p, v);
    ops.axpby(ops.negative(alpha), v, 1.0, p);
    basis.orthogonalise(p);
    // When the basis nearly fills the space, the first sweep leaves little but its own rounding.
    if (n <= 4 * most) {
      basis.orthogonalise(p);
    }
    beta = ops.root(ops.dot(p, p));
    v_old = v;

    const auto fetched = ops.fetch(alpha, beta);
    ops.for_running([&](std::size_t i) {
      ++reports[i].iterations;
      if (!std::isfinite(fetched[0][i] + fetched[1][i])) {
        return stop(i, SolverStop::not_finite);
      }
      matrices[i].alpha.push_back(fetched[0][i]);
      matrices[i].beta.push_back(fetched[1][i]);
      minres[i].step(fetched[0][i], fetched[1][i]);
      check_progress(i);
    });
  }

  ops.run_if([&](std::size_t i) { return !matrices[i].alpha.empty(); });
  if (ops.any()) {
    basis.combine(coefficients_of(matrices, b_norm, steps, damping, b.tensor->device()), x);
  }
  return reports;
}

}  // namespace

Each<SolverReport> absolute_inverse(Operator& a, const at::Tensor& b, double damping,
                                    const at::Tensor& x, const SolverOptions& options,
                                    Workspace& workspace) {
  return in_lockstep<SolverReport>(systems_in(b), b, x, workspace, [&](auto& ops) {
    return run_lanczos(ops, a, VectorView(b), damping, VectorView(x), options, workspace);
  });
}

}  // namespace dingo::batch
