#include "dingo/solvers/minres_qlp.h"

#include <cmath>
#include <limits>
#include <utility>

#include "dingo/solvers/lockstep.h"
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
  MinresQlp(Ops& ops, batch::Operator& a, const at::Tensor& b, const SolverOptions& options,
            Workspace& workspace)
      : ops_(ops),
        a_(a),
        b_(b),
        options_(options),
        workspace_(workspace),
        threshold_(rank_threshold(b)),
        w_(vector(0)),
        systems_(ops.each(System{})) {}

  auto solve(VectorView x) {
    const Numbers b_norm = norm_of(b_);
    auto reports = ops_.each(SolverReport{});
    ops_.set_zero(x);
    ops_.for_running([&](std::size_t i) {
      systems_[i].target = attainable_tolerance(options_, *b_.tensor) * b_norm[i];
    });
    ops_.stop_trivial(b_norm, reports);
    const batch::Each<bool> begun = ops_.running();
    Passes passes = iterate(b_, b_norm, x);

    ops_.run_if([&](std::size_t i) {
      return passes[i].stop == SolverStop::least_squares && !passes[i].exact;
    });
    if (ops_.any()) {
      deflate(passes, x);
    }

    ops_.run_if([&](std::size_t i) { return begun[i]; });
    ops_.for_running([&](std::size_t i) {
      const Pass& pass = passes[i];
      const bool met =
          pass.stop == SolverStop::least_squares && pass.residual <= systems_[i].target;
      reports[i] = {met ? SolverStop::converged : pass.stop, systems_[i].iterations,
                    pass.residual / b_norm[i]};
    });
    return reports;
  }

 private:
  struct System {
    double target = 0;
    double a_norm = 0;
    std::int64_t iterations = 0;
  };
  struct Pass {
    SolverStop stop = SolverStop::converged;
    double residual = 0;
    bool exact =
        true;  ///< False if dropping the null vector also dropped an equation that mattered.
  };
  using Numbers = typename Ops::template Values<double>;
  using Passes = typename Ops::template Values<Pass>;

  VectorView vector(std::size_t index) { return VectorView(workspace_.vector(index, *b_.tensor)); }
  Numbers norm_of(VectorView x) { return ops_.fetch(ops_.root(ops_.dot(x, x)))[0]; }

  /// The paper's algorithm for the running systems, which are running again afterwards. Where it
  /// ends with `least_squares`, `w_` is the null vector that it found.
  Passes iterate(VectorView b, const Numbers& b_norm, VectorView x) {
    const batch::Each<bool> begun = ops_.running();
    const VectorView w_old = vector(1);
    VectorView v_old = vector(2);
    VectorView v = vector(3);
    VectorView p = vector(4);
    ops_.set_zero(w_);
    ops_.set_zero(w_old);
    Passes passes = ops_.each(Pass{});
    auto qlp = ops_.each(QlpFactorisation(0, 0));
    Numbers inverse_norm = ops_.each(0.0);
    ops_.for_running([&](std::size_t i) {
      qlp[i] = QlpFactorisation(b_norm[i], systems_[i].a_norm);
      inverse_norm[i] = CpuPrimitives::ratio(1, b_norm[i]);
    });
    ops_.axpby(inverse_norm, b, 0.0, v);

    const auto stop = ops_.stopper(passes);
    const auto check_progress = [&](std::size_t i) {
      if (!(qlp[i].residual() > systems_[i].target)) {
        stop(i, SolverStop::converged);
      } else if (systems_[i].iterations >= options_.iterations) {
        stop(i, SolverStop::iteration_limit);
      }
    };
    ops_.for_running(check_progress);

    typename Ops::Scalars beta{};
    auto updates = ops_.each(QlpUpdate{});
    for (bool first = true; ops_.any(); first = false) {
      // Lanczos: beta_{k+1} v_{k+1} = A v_k - beta_k v_{k-1} - alpha_k v_k
      a_.apply(*v.tensor, *p.tensor, ops_.running());
      const auto alpha = first ? ops_.dot(p, v) : ops_.subtract_dot(beta, v_old, p, v);
      beta = ops_.subtract_norm(alpha, v, p);
      ops_.divide(p, beta);

      const auto fetched = ops_.fetch(alpha, beta);
      ops_.for_running([&](std::size_t i) {
        ++systems_[i].iterations;
        if (std::isfinite(fetched[0][i] + fetched[1][i])) {
          updates[i] = qlp[i].step(fetched[0][i], fetched[1][i]);
        } else {
          stop(i, SolverStop::not_finite);
        }
      });

      // W = V P, and x gains the one term of W mu that no later step will change.
      ops_.qlp_update(updates, v, w_old, w_, x);
      ops_.for_running([&](std::size_t i) {
        qlp[i].singular(threshold_) ? stop(i, SolverStop::least_squares) : check_progress(i);
      });
      std::swap(v_old, v);
      std::swap(v, p);
    }

    // Leaving out the null vector's term is what makes the norm least.
    ops_.run_if([&](std::size_t i) { return begun[i]; });
    Numbers mu_old = ops_.each(0.0);
    Numbers mu = mu_old;
    ops_.for_running([&](std::size_t i) {
      const auto tail = qlp[i].tail(passes[i].stop == SolverStop::least_squares);
      mu_old[i] = tail.mu_old;
      mu[i] = tail.mu;
      passes[i].residual = tail.residual;
      passes[i].exact = qlp[i].exhausted(threshold_);
      systems_[i].a_norm = qlp[i].a_norm();
    });
    ops_.axpby(mu_old, w_old, 1.0, x);
    ops_.axpby(mu, w_, 1.0, x);
    return passes;
  }

  /// When the null vector emerges gradually, rounding has already pulled the other terms of x
  /// towards it, and x can be wrong in its first digit. The null vector itself is accurate, so the
  /// remaining iterations go to the consistent system that is left when it is taken out of b.
  void deflate(Passes& passes, VectorView x) {
    const VectorView consistent = vector(5);
    const VectorView second_x = vector(6);
    const auto wb = ops_.dot(w_, b_);
    const auto ww = ops_.dot(w_, w_);
    const auto fetched = ops_.fetch(wb, ww);
    ops_.axpby(1.0, b_, 0.0, consistent);
    ops_.axpby(ops_.negative(ops_.ratio(wb, ww)), w_, 1.0, consistent);
    ops_.set_zero(second_x);

    const Passes seconds = iterate(consistent, norm_of(consistent), second_x);
    ops_.for_running([&](std::size_t i) {
      Pass second = seconds[i];
      const double outside = fetched[0][i] * fetched[0][i] / fetched[1][i];
      second.residual = std::sqrt(second.residual * second.residual + outside);
      if (second.stop == SolverStop::converged) {
        second.stop = SolverStop::least_squares;
      }
      if (second.stop != SolverStop::least_squares && passes[i].residual < second.residual) {
        passes[i].stop = second.stop;
        ops_.stop(i);
      } else {
        passes[i] = second;
      }
    });
    ops_.axpby(1.0, second_x, 0.0, x);
  }

  Ops& ops_;
  batch::Operator& a_;
  VectorView b_;
  const SolverOptions& options_;
  Workspace& workspace_;
  double threshold_;
  VectorView w_;
  typename Ops::template Values<System> systems_;
};

batch::Each<SolverReport> solve_by_minres(std::int64_t systems, batch::Operator& a,
                                          const at::Tensor& b, const at::Tensor& x,
                                          const SolverOptions& options, Workspace& workspace) {
  return batch::in_lockstep<SolverReport>(systems, b, x, workspace, [&]<typename Ops>(Ops& ops) {
    return MinresQlp<Ops>(ops, a, b, options, workspace).solve(VectorView(x));
  });
}

}  // namespace

batch::Each<SolverReport> batch::minres_qlp(Operator& a, const at::Tensor& b, const at::Tensor& x,
                                            const SolverOptions& options, Workspace& workspace) {
  return solve_by_minres(systems_in(b), a, b, x, options, workspace);
}

SolverReport minres_qlp(LinearOperator& a, const at::Tensor& b, const at::Tensor& x,
                        const SolverOptions& options, Workspace& workspace) {
  batch::OneOperator one(&a);
  return solve_by_minres(1, one, b, x, options, workspace)[0];
}

}  // namespace dingo
