#include "dingo/solvers/lsmr.h"

#include <algorithm>
#include <cmath>

#include "dingo/solvers/lockstep.h"

// Fong and Saunders, "LSMR: an iterative algorithm for sparse least-squares problems", SIAM J. Sci.
// Comput. 33 (2011), with that paper's symbols. Below, r is the residual of the damped problem.

namespace dingo {
namespace {

/// The two QR factorisations of the bidiagonal matrix, and a third that gives |r|.
class LsmrRecurrence {
 public:
  LsmrRecurrence(double alpha, double beta, double damping)
      : damping_(damping),
        first_alpha_(alpha),
        a_norm_(alpha),
        alpha_bar_(alpha),
        zeta_bar_(alpha * beta),
        beta_ddot_(beta),
        residual_(beta) {}

  /// Takes beta_{k+1} and alpha_{k+1}.
  LsmrUpdate step(double beta, double alpha) {
    a_norm_ = std::max(a_norm_, std::sqrt(alpha * alpha + beta * beta));
    double rho = alpha_bar_;
    const Reflection hat = reflect(rho, damping_);
    const Reflection first = reflect(rho, beta);
    const double theta = first.s * alpha;
    alpha_bar_ = first.c * alpha;

    const double theta_bar = bar_.s * rho;
    double rho_bar = bar_.c * rho;
    bar_ = reflect(rho_bar, theta);
    const double zeta = bar_.c * zeta_bar_;
    zeta_bar_ *= -bar_.s;

    const double beta_acute = hat.c * beta_ddot_;
    damped_squares_ += (hat.s * beta_ddot_) * (hat.s * beta_ddot_);
    beta_ddot_ = -first.s * beta_acute;
    double rho_tilde = rho_dot_;
    const Reflection tilde = reflect(rho_tilde, theta_bar);
    tau_tilde_ = (zeta_ - theta_tilde_ * tau_tilde_) / rho_tilde;
    theta_tilde_ = tilde.s * rho_bar;
    rho_dot_ = tilde.c * rho_bar;
    beta_dot_ = tilde.c * first.c * beta_acute - tilde.s * beta_dot_;
    const double gap = beta_dot_ - (zeta - theta_tilde_ * tau_tilde_) / rho_dot_;
    residual_ = std::sqrt(damped_squares_ + gap * gap + beta_ddot_ * beta_ddot_);

    const LsmrUpdate update{-theta_bar * rho / rho_product_, zeta / (rho * rho_bar), -theta / rho};
    rho_product_ = rho * rho_bar;
    zeta_ = zeta;
    return update;
  }

  double residual() const { return residual_; }
  /// Whether |A^T r| / |r| has fallen by the tolerance from |A^T b| / |b|, or to rounding level.
  /// Unlike a test on |A^T r| alone, this does not take progress on a consistent system for its
  /// end.
  bool minimised(double tolerance, double epsilon) const {
    return std::abs(zeta_bar_) <= std::max(tolerance * first_alpha_, epsilon * a_norm_) * residual_;
  }

 private:
  double damping_;
  double first_alpha_;
  double a_norm_;
  double alpha_bar_;
  double zeta_bar_;
  double beta_ddot_;
  double residual_;
  Reflection bar_{1, 0};
  double rho_product_ = 1;
  double zeta_ = 0;
  double beta_dot_ = 0;
  double rho_dot_ = 1;
  double tau_tilde_ = 0;
  double theta_tilde_ = 0;
  double damped_squares_ = 0;
};

template <typename Ops>
auto run_lsmr(Ops& ops, batch::Operator& a, VectorView b, double damping, VectorView x,
              const SolverOptions& options, Workspace& workspace) {
  const VectorView u(workspace.vector(0, *b.tensor));
  const VectorView v(workspace.vector(1, *b.tensor));
  const VectorView product(workspace.vector(2, *b.tensor));
  const VectorView h(workspace.vector(3, *b.tensor));
  const VectorView h_bar(workspace.vector(4, *b.tensor));
  ops.set_zero(x);
  ops.set_zero(h_bar);

  auto reports = ops.each(SolverReport{});
  const auto stop = ops.stopper(reports);
  const auto b_length = ops.root(ops.dot(b, b));
  const auto b_norm = ops.fetch(b_length)[0];
  ops.stop_trivial(b_norm, reports);
  if (!ops.any()) {
    return reports;
  }
  const batch::Each<bool> begun = ops.running();

  const double tolerance = attainable_tolerance(options, *b.tensor);
  const double epsilon = attainable_tolerance({.tolerance = 0}, *b.tensor);
  auto recurrences = ops.each(LsmrRecurrence(0, 0, damping));
  const auto check_progress = [&](std::size_t i) {
    if (!(recurrences[i].residual() > tolerance * b_norm[i])) {
      stop(i, SolverStop::converged);
    } else if (recurrences[i].minimised(tolerance, epsilon)) {
      stop(i, SolverStop::least_squares);
    } else if (reports[i].iterations >= options.iterations) {
      stop(i, SolverStop::iteration_limit);
    }
  };

  // beta u = b, alpha v = A^T u
  ops.axpby(ops.ratio(1.0, b_length), b, 0.0, u);
  a.apply_transpose(*u.tensor, *v.tensor, ops.running());
  auto alpha = ops.root(ops.dot(v, v));
  const auto first_alpha = ops.fetch(alpha)[0];
  ops.for_running([&](std::size_t i) {
    recurrences[i] = LsmrRecurrence(first_alpha[i], b_norm[i], damping);
    std::isfinite(first_alpha[i]) ? check_progress(i) : stop(i, SolverStop::not_finite);
  });
  ops.axpby(ops.ratio(1.0, alpha), v, 0.0, v);
  ops.axpby(1.0, v, 0.0, h);

  auto updates = ops.each(LsmrUpdate{});
  while (ops.any()) {
    // beta u = A v - alpha u, alpha v = A^T u - beta v
    a.apply(*v.tensor, *product.tensor, ops.running());
    const auto beta = ops.next_unit(product, alpha, u);
    a.apply_transpose(*u.tensor, *product.tensor, ops.running());
    alpha = ops.next_unit(product, beta, v);

    const auto fetched = ops.fetch(beta, alpha);
    ops.for_running([&](std::size_t i) {
      ++reports[i].iterations;
      if (std::isfinite(fetched[0][i] + fetched[1][i])) {
        updates[i] = recurrences[i].step(fetched[0][i], fetched[1][i]);
      } else {
        stop(i, SolverStop::not_finite);
      }
    });
    ops.lsmr_update(updates, v, h, h_bar, x);
    ops.for_running(check_progress);
  }

  // |b - A x|^2 = |r|^2 - damping^2 |x|^2
  ops.run_if([&](std::size_t i) { return begun[i]; });
  const auto xx = damping == 0 ? ops.each(0.0) : ops.fetch(ops.dot(x, x))[0];
  ops.for_running([&](std::size_t i) {
    const double r = recurrences[i].residual();
    reports[i].residual = std::sqrt(std::max(r * r - damping * damping * xx[i], 0.0)) / b_norm[i];
  });
  return reports;
}

batch::Each<SolverReport> solve_by_lsmr(std::int64_t systems, batch::Operator& a,
                                        const at::Tensor& b, double damping, const at::Tensor& x,
                                        const SolverOptions& options, Workspace& workspace) {
  return batch::in_lockstep<SolverReport>(systems, b, x, workspace, [&](auto& ops) {
    return run_lsmr(ops, a, VectorView(b), damping, VectorView(x), options, workspace);
  });
}

}  // namespace

batch::Each<SolverReport> batch::lsmr(Operator& a, const at::Tensor& b, double damping,
                                      const at::Tensor& x, const SolverOptions& options,
                                      Workspace& workspace) {
  return solve_by_lsmr(systems_in(b), a, b, damping, x, options, workspace);
}

SolverReport lsmr(LinearOperator& a, const at::Tensor& b, double damping, const at::Tensor& x,
                  const SolverOptions& options, Workspace& workspace) {
  batch::OneOperator one(&a);
  return solve_by_lsmr(1, one, b, damping, x, options, workspace)[0];
}

}  // namespace dingo
