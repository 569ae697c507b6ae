#include "dingo/solvers/minres_qlp.h"

#include <cmath>
#include <limits>
#include <utility>

#include "dingo/solvers/primitives.h"
#include "dingo/solvers/qlp_factorisation.h"

// Choi, Paige and Saunders, "MINRES-QLP: a Krylov subspace method for indefinite or singular
// symmetric systems", SIAM J. Sci. Comput. 33 (2011). Every step is a QLP step: fused into one
// loop, it costs too little more than a MINRES step to be worth the paper's switch between them.

namespace dingo {
namespace {

/// Singular values below this multiple of |A| count as zero. float32 has no digits to spare:
/// regularised Hessians reach a condition of 1e7, and their small eigenvalues carry the step.
double rank_threshold(const at::Tensor& b) {
  return b.scalar_type() == at::kDouble ? 64 * std::numeric_limits<double>::epsilon()
                                        : std::numeric_limits<float>::epsilon() / 2;
}

template <typename Ops>
class MinresQlp {
 public:
  MinresQlp(Ops ops, LinearOperator& a, const at::Tensor& b, const SolverOptions& options,
            Workspace& workspace)
      : ops_(ops),
        a_(a),
        b_(b),
        options_(options),
        workspace_(workspace),
        threshold_(rank_threshold(b)),
        w_(vector(0)) {}

  SolverReport solve(VectorView x) {
    const double b_norm = norm_of(b_);
    if (b_norm == 0 || !std::isfinite(b_norm)) {
      ops_.set_zero(x);
      return {b_norm == 0 ? SolverStop::converged : SolverStop::not_finite, 0, b_norm};
    }
    target_ = attainable_tolerance(options_, *b_.tensor) * b_norm;
    Pass pass = iterate(b_, b_norm, x);
    if (pass.stop == SolverStop::least_squares && !pass.exact) {
      pass = deflate(pass, x);
    }
    const bool met = pass.stop == SolverStop::least_squares && pass.residual <= target_;
    return {met ? SolverStop::converged : pass.stop, iterations_, pass.residual / b_norm};
  }

 private:
  struct Pass {
    SolverStop stop;
    double residual;
    bool exact;  ///< False if dropping the null vector also dropped an equation that mattered.
  };

  VectorView vector(std::size_t index) { return VectorView(workspace_.vector(index, *b_.tensor)); }
  double norm_of(VectorView x) { return std::sqrt(ops_.fetch(ops_.dot(x, x))[0]); }

  /// The paper's algorithm. If it ends with `least_squares`, `w_` is the null vector that it found.
  Pass iterate(VectorView b, double b_norm, VectorView x) {
    const VectorView w_old = vector(1);
    VectorView v_old = vector(2);
    VectorView v = vector(3);
    VectorView p = vector(4);
    for (const VectorView& zero : {x, w_, w_old, v_old}) {
      ops_.set_zero(zero);
    }
    ops_.axpby(CpuPrimitives::ratio(1, b_norm), b, 0.0, v);

    QlpFactorisation qlp(b_norm, a_norm_);
    SolverStop stop = SolverStop::converged;
    double beta = 0;
    while (qlp.residual() > target_) {
      if (iterations_ >= options_.iterations) {
        stop = SolverStop::iteration_limit;
        break;
      }
      ++iterations_;

      // Lanczos: beta_{k+1} v_{k+1} = A v_k - beta_k v_{k-1} - alpha_k v_k
      a_.apply(*v.tensor, *p.tensor);
      const auto vp = ops_.axpby_dot(-beta, v_old, 1.0, p, v);
      const auto [alpha, pp] = ops_.fetch(vp, ops_.axpby_dot(ops_.negative(vp), v, 1.0, p, p));
      if (!std::isfinite(alpha + pp)) {
        stop = SolverStop::not_finite;
        break;
      }
      beta = std::sqrt(pp);
      ops_.axpby(CpuPrimitives::ratio(1, beta), p, 0.0, p);

      // W = V P, and x gains the one term of W mu that no later step will change.
      ops_.qlp_update(qlp.step(alpha, beta), v, w_old, w_, x);
      if (qlp.singular(threshold_)) {
        stop = SolverStop::least_squares;
        break;
      }
      std::swap(v_old, v);
      std::swap(v, p);
    }

    // Leaving out the null vector's term is what makes the norm least.
    const auto tail = qlp.tail(stop == SolverStop::least_squares);
    ops_.axpby(tail.mu_old, w_old, 1.0, x);
    ops_.axpby(tail.mu, w_, 1.0, x);
    a_norm_ = qlp.a_norm();
    return {stop, tail.residual, qlp.exhausted(threshold_)};
  }

  /// When the null vector emerges gradually, rounding has already pulled the other terms of x
  /// towards it, and x can be wrong in its first digit. The null vector itself is accurate, so the
  /// remaining iterations go to the consistent system that is left when it is taken out of b.
  Pass deflate(const Pass& first, VectorView x) {
    const VectorView consistent = vector(5);
    const VectorView second_x = vector(6);
    const auto [wb, ww] = ops_.fetch(ops_.dot(w_, b_), ops_.dot(w_, w_));
    ops_.axpby(1.0, b_, 0.0, consistent);
    ops_.axpby(-wb / ww, w_, 1.0, consistent);

    Pass second = iterate(consistent, norm_of(consistent), second_x);
    second.residual = std::sqrt(second.residual * second.residual + wb * wb / ww);
    if (second.stop == SolverStop::converged) {
      second.stop = SolverStop::least_squares;
    }
    if (second.stop != SolverStop::least_squares && first.residual < second.residual) {
      return {second.stop, first.residual, false};
    }
    ops_.axpby(1.0, second_x, 0.0, x);
    return second;
  }

  Ops ops_;
  LinearOperator& a_;
  VectorView b_;
  const SolverOptions& options_;
  Workspace& workspace_;
  double threshold_;
  VectorView w_;
  double target_ = 0;
  double a_norm_ = 0;
  std::int64_t iterations_ = 0;
};

}  // namespace

SolverReport minres_qlp(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
                        const SolverOptions& options, Workspace& workspace) {
  return with_primitives(b, x, workspace, [&](auto ops) {
    return MinresQlp<decltype(ops)>(ops, a, b, options, workspace).solve(VectorView(x));
  });
}

}  // namespace dingo
