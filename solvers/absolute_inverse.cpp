// Lanczos gives A V = V T + ..., and then x = |b| V (T^2 + damping^2 I)^(-1/2) e_1 from the
// eigenvalues of T. The absolute Hessian is from Dauphin and others, "Identifying and attacking the
// saddle point problem in high-dimensional non-convex optimization" (2014).

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "dingo/solvers/lanczos_basis.h"
#include "dingo/solvers/qlp_factorisation.h"

namespace dingo::batch {
namespace {

struct Tridiagonal {
  std::vector<double> alpha;
  std::vector<double> beta;  ///< beta[j] joins the vectors j and j + 1.

  /// Writes `length` (T^2 + damping^2 I)^(-1/2) e_1.
  void solve(double length, double damping, double* coefficients) const {
    const std::int64_t k = std::ssize(alpha);
    const at::Tensor matrix = at::zeros({k, k}, at::kDouble);
    auto t = matrix.accessor<double, 2>();
    for (std::int64_t j = 0; j < k; ++j) {
      t[j][j] = alpha[j];
      if (j > 0) {
        t[j][j - 1] = beta[j - 1];
      }
    }
    const auto [eigenvalues, eigenvectors] = at::linalg_eigh(matrix);
    const auto lambda = eigenvalues.accessor<double, 1>();
    const auto u = eigenvectors.accessor<double, 2>();
    const double largest = std::max(-lambda[0], lambda[k - 1]);
    const double floor = std::max(damping, largest * std::numeric_limits<double>::epsilon());
    for (std::int64_t j = 0; j < k; ++j) {
      // Without any curvature, b itself is as good a direction as any.
      const double size = floor > 0 ? std::hypot(lambda[j], floor) : 1;
      for (std::int64_t row = 0; row < k; ++row) {
        coefficients[row] += length * u[row][j] * u[0][j] / size;
      }
    }
  }
};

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
    const auto alpha =
        steps == 0 ? ops.dot(p, v) : ops.axpby_dot(ops.negative(beta), v_old, 1.0, p, v);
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
    const at::Tensor coefficients = at::zeros({std::ssize(reports), steps}, at::kDouble);
    ops.for_running([&](std::size_t i) {
      matrices[i].solve(b_norm[i], damping, coefficients.mutable_data_ptr<double>() + i * steps);
    });
    basis.combine(coefficients, x);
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
