#pragma once

#include <algorithm>
#include <cmath>

#include "dingo/solvers/primitives.h"

namespace dingo {

/// The scalar half of MINRES-QLP: Q T P = [L; 0] for the (k + 1) x k Lanczos matrix T, and the
/// solution of L mu = tau by forward substitution. L has three diagonals, and a new column changes
/// only its last three rows. Symbols follow Choi, Paige and Saunders, SIAM J. Sci. Comput. 33
/// (2011).
class QlpFactorisation {
 public:
  /// The last two entries of mu, which the next column would change, and the residual they leave.
  struct Tail {
    double mu_old;
    double mu;
    double residual;
  };

  /// `a_norm` is a lower bound on |A| that is already known, or 0.
  QlpFactorisation(double b_norm, double a_norm) : phi_(b_norm), a_norm_(a_norm) {}

  /// Adds the column that ends in alpha_k and beta_{k+1}.
  QlpUpdate step(double alpha, double beta) {
    // The left reflections turn it into (epsilon, delta, gamma), as in MINRES.
    const double epsilon = epsilon_next_;
    double delta = left_.c * delta_next_ + left_.s * alpha;
    double gamma = left_.s * delta_next_ - left_.c * alpha;
    epsilon_next_ = left_.s * beta;
    delta_next_ = -left_.c * beta;
    left_ = reflect(gamma, beta);
    const double tau = left_.c * phi_;
    phi_ *= left_.s;

    // The right reflections remove epsilon, then delta.
    Row settled = previous_;
    previous_ = last_;
    const Reflection far = reflect(settled.gamma, epsilon);
    const double theta = previous_.theta;
    previous_.theta = far.c * theta + far.s * delta;
    delta = far.s * theta - far.c * delta;
    const Reflection near = reflect(previous_.gamma, delta);
    last_ = {far.s * gamma, -near.s * far.c * gamma, near.c * far.c * gamma, tau};

    const double mu = settled.solve(mu_older_, mu_old_);
    mu_older_ = mu_old_;
    mu_old_ = mu;
    a_norm_ = std::max({a_norm_, settled.gamma, previous_.gamma, gamma});
    inverse_squares_ += 1 / (last_.gamma * last_.gamma);
    return {far, near, mu};
  }

  /// Whether T has a singular value below `threshold` |A|, with w_k for its singular vector.
  bool singular(double threshold) const {
    // The k-th column of T's pseudo-inverse times Q^T has norm 1 / |gamma_k|. The sum of their
    // squares finds the least singular value far more sharply than the last of them alone.
    const double limit = threshold * a_norm_;
    return last_.gamma == 0 ||
           (std::abs(last_.gamma) <= 64 * limit && inverse_squares_ * limit * limit >= 1);
  }

  /// Whether L's whole last row vanishes, so that setting mu_k = 0 loses nothing.
  bool exhausted(double threshold) const {
    return std::abs(last_.eta) + std::abs(last_.theta) <= threshold * a_norm_;
  }

  Tail tail(bool drop_last) const {
    const double mu_old = previous_.solve(mu_older_, mu_old_);
    if (!drop_last) {
      return {mu_old, last_.solve(mu_old_, mu_old), phi_};
    }
    const double unmet = last_.remainder(mu_old_, mu_old);
    return {mu_old, 0, std::sqrt(phi_ * phi_ + unmet * unmet)};
  }

  double residual() const { return phi_; }
  double a_norm() const { return a_norm_; }

 private:
  /// eta mu_{j-2} + theta mu_{j-1} + gamma mu_j = tau. The rows before the first are zero.
  struct Row {
    double eta = 0;
    double theta = 0;
    double gamma = 0;
    double tau = 0;

    double remainder(double older, double old) const { return tau - eta * older - theta * old; }
    double solve(double older, double old) const {
      return CpuPrimitives::ratio(remainder(older, old), gamma);
    }
  };

  double phi_;
  double a_norm_;
  Reflection left_;
  double epsilon_next_ = 0;
  double delta_next_ = 0;
  Row previous_;
  Row last_;
  double mu_older_ = 0;  ///< The last two settled entries.
  double mu_old_ = 0;
  double inverse_squares_ = 0;
};

}  // namespace dingo
