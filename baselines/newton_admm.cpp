// Fang, Kylasa, Roosta, Mahoney and Grama, "Newton-ADMM: A Distributed GPU-Accelerated Optimizer
// for Multiclass Classification Problems" (2018). Each worker's penalty is the spectral one of Xu,
// Taylor, Li, Figueiredo, Yuan and Goldstein, "Adaptive Consensus ADMM for Distributed
// Optimization" (2017).

#include <ATen/ATen.h>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/local_newton.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

/// Each worker's curvature, from a step s and the change y in a gradient; NaN if they hardly
/// correlate.
at::Tensor spectral_curvature(const at::Tensor& s, const at::Tensor& y) {
  const at::Tensor steepest = row_dots(y, y) / row_dots(s, y);
  const at::Tensor least = row_dots(s, y) / row_dots(s, s);
  const at::Tensor blend = at::where(2 * least > steepest, least, steepest - least / 2);
  return blend.where((least > 0).logical_and(least > 0.2 * 0.2 * steepest), NAN)
      .to(s.scalar_type());
}

class NewtonAdmm final : public Method {
 public:
  struct Options {
    double penalty = 1e-2;
    std::int64_t newton_steps = 3;
    SolverOptions solver = {};

    void describe(OptionVisitor& visitor) {
      visitor.number("penalty", penalty, Range::positive(),
                     "the first weight of the consensus term");
      visitor.count("newton_steps", newton_steps, Range::between(1, 1000),
                    "the most local Newton steps in an iteration");
      describe_solver(visitor, solver);
    }
  };
  static constexpr Caption caption{"Newton-ADMM", 21};
  static constexpr bool gives_way = true;

  NewtonAdmm(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        x_(cluster.add_state("x", {cluster.dimension()})),
        y_(cluster.add_state("y", {cluster.dimension()})),
        rho_(cluster.add_state("penalty", {1})),
        earlier_(cluster.add_state("earlier", {4, cluster.dimension()})),
        task_(cluster.add_dense_crew_task(
            [this](Crew& crew, const Tensors&) { return local_solve(crew); })) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    const Replies replies = cluster_->ask(task_);
    state.w = replies[0] / replies[1];
    return {};
  }

 private:
  /// Replies rho_i x_i + y_i and rho_i. The last iteration's updates of y_i and rho_i wait for w.
  Reply local_solve(Crew& crew) const {
    const at::Tensor w = crew.point();
    at::Tensor& x = crew.state(x_);
    at::Tensor& rho = crew.state(rho_);
    const at::Tensor& y = crew.state(y_);
    if (crew.iteration() == 0) {
      x = w;
      rho.fill_(options_.penalty);
    }
    y.addcmul_(x - w, rho);
    if (crew.iteration() % 2 == 0) {
      const at::Tensor now = at::stack({x, crew.gradients(x), w, y}, 1);
      const at::Tensor change = now - std::exchange(crew.state(earlier_), now);
      const at::Tensor alpha = spectral_curvature(change.select(1, 0), change.select(1, 1));
      const at::Tensor beta = spectral_curvature(change.select(1, 2), change.select(1, 3));
      // The geometric mean of those that are known.
      const at::Tensor mean = at::stack({alpha, beta}).log().nanmean(0).exp();
      rho = crew.iteration() == 0 ? rho : at::where(mean.isfinite(), mean, rho);
    }
    x = proximal_points(crew, x, w, rho, options_.solver, y,
                        static_cast<int>(options_.newton_steps));
    return {averaged(y.addcmul(x, rho)), averaged(rho)};
  }

  Cluster* cluster_;
  Options options_;
  Slot x_;
  Slot y_;
  Slot rho_;
  Slot earlier_;
  CrewTask task_;
};

}  // namespace

DINGO_REGISTER_METHOD(NewtonAdmm, "newton-admm",
                      "ADMM with inexact Newton steps and a penalty that adapts");

}  // namespace dingo
