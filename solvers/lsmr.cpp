#include "dingo/solvers/lsmr.h"

#include <algorithm>
#include <cmath>

#include "dingo/solvers/primitives.h"

// Fong and Saunders, "LSMR: an iterative algorithm for sparse least-squares problems", SIAM J. Sci.
// Comput. 33 (2011), with that paper's symbols. Below, r is the residual of the damped problem.

namespace dingo {
namespace {

/// The two QR factorisations of the bidiagonal matrix, and a third that gives |r|.
class LsmrRecurrence {
 public:
  LsmrRecurrence(double alpha, double beta, double damping)
      : damping_(damping),
        alpha_bar_(alpha),
        zeta_bar_(alpha * beta),
        beta_ddot_(beta),
        residual_(beta) {}

  /// Takes beta_{k+1} and alpha_{k+1}.
  LsmrUpdate step(double beta, double alpha) {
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
  /// |A^T r|
  double normal_residual() const { return std::abs(zeta_bar_); }

 private:
  double damping_;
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
SolverReport run_lsmr(Ops ops, LinearOperator& a, VectorView b, double damping, VectorView x,
                      const SolverOptions& options, Workspace& workspace) {
  const VectorView u(workspace.vector(0, *b.tensor));
  const VectorView v(workspace.vector(1, *b.tensor));
  const VectorView product(workspace.vector(2, *b.tensor));
  const VectorView h(workspace.vector(3, *b.tensor));
  const VectorView h_bar(workspace.vector(4, *b.tensor));
  ops.set_zero(x);
  const double b_norm = std::sqrt(ops.fetch(ops.dot(b, b))[0]);
  if (b_norm == 0) {
    return {};
  }
  if (!std::isfinite(b_norm)) {
    return {SolverStop::not_finite, 0, b_norm};
  }

  // beta u = b, alpha v = A^T u
  ops.axpby(1 / b_norm, b, 0.0, u);
  a.apply_transpose(*u.tensor, *v.tensor);
  const double first_alpha = std::sqrt(ops.fetch(ops.dot(v, v))[0]);
  if (!std::isfinite(first_alpha)) {
    return {SolverStop::not_finite, 0, 1};
  }
  ops.axpby(CpuPrimitives::ratio(1, first_alpha), v, 0.0, v);
  ops.axpby(1.0, v, 0.0, h);
  ops.set_zero(h_bar);

  const double tolerance = attainable_tolerance(options, *b.tensor);
  const double epsilon = attainable_tolerance({.tolerance = 0}, *b.tensor);
  LsmrRecurrence recurrence(first_alpha, b_norm, damping);
  SolverReport report;
  double alpha = first_alpha;
  double a_norm = alpha;
  while (recurrence.residual() > tolerance * b_norm) {
    // |A^T r| / |r| must fall by the tolerance from |A^T b| / |b|, or to rounding level. Unlike a
    // test on |A^T r| alone, this does not take progress on a consistent system for its end.
    if (recurrence.normal_residual() <=
        std::max(tolerance * first_alpha, epsilon * a_norm) * recurrence.residual()) {
      report.stop = SolverStop::least_squares;
      break;
    }
    if (report.iterations >= options.iterations) {
      report.stop = SolverStop::iteration_limit;
      break;
    }
    ++report.iterations;

    // beta u = A v - alpha u, alpha v = A^T u - beta v
    a.apply(*v.tensor, *product.tensor);
    const auto u_norm = ops.root(ops.axpby_dot(1.0, product, -alpha, u, u));
    ops.axpby(ops.ratio(1.0, u_norm), u, 0.0, u);
    a.apply_transpose(*u.tensor, *product.tensor);
    const auto [beta, v_squared] =
        ops.fetch(u_norm, ops.axpby_dot(1.0, product, ops.negative(u_norm), v, v));
    if (!std::isfinite(beta + v_squared)) {
      report.stop = SolverStop::not_finite;
      break;
    }
    alpha = std::sqrt(v_squared);
    a_norm = std::max(a_norm, std::sqrt(v_squared + beta * beta));
    ops.axpby(CpuPrimitives::ratio(1, alpha), v, 0.0, v);
    ops.lsmr_update(recurrence.step(beta, alpha), v, h, h_bar, x);
  }

  // |b - A x|^2 = |r|^2 - damping^2 |x|^2
  const double penalty = damping == 0 ? 0 : damping * damping * ops.fetch(ops.dot(x, x))[0];
  const double r_squared = recurrence.residual() * recurrence.residual();
  report.residual = std::sqrt(std::max(r_squared - penalty, 0.0)) / b_norm;
  return report;
}

}  // namespace

SolverReport lsmr(LinearOperator& a, const at::Tensor& b, double damping, const at::Tensor& x,
                  const SolverOptions& options, Workspace& workspace) {
  return with_primitives(b, x, workspace, [&](auto ops) {
    return run_lsmr(ops, a, VectorView(b), damping, VectorView(x), options, workspace);
  });
}

}  // namespace dingo
