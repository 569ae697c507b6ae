#include "dingo/methods/parts/local_newton.h"

#include <ATen/ATen.h>

#include <cmath>
#include <memory>
#include <utility>

#include "dingo/derivatives/rounding.h"
#include "dingo/methods/parts/batched_search.h"

namespace dingo {
namespace {

class Penalised final : public batch::Operator {
 public:
  Penalised(std::unique_ptr<CrewHessians> hessians, at::Tensor penalty)
      : hessians_(std::move(hessians)), penalty_(std::move(penalty)) {}

  void apply(const at::Tensor& x, const at::Tensor& y, const batch::Each<bool>& running) override {
    hessians_->apply(x, y, running);
    y.addcmul_(x, penalty_);
  }

 private:
  std::unique_ptr<CrewHessians> hessians_;
  at::Tensor penalty_;
};

}  // namespace

at::Tensor row_dots(const at::Tensor& a, const at::Tensor& b) {
  return (a.to(at::kDouble) * b).sum(1, true);
}

at::Tensor proximal_points(Crew& crew, at::Tensor x, const at::Tensor& centre,
                           const at::Tensor& penalty, const SolverOptions& solver,
                           const at::Tensor& linear, int most_steps) {
  constexpr double rho = 1e-4;
  const auto evaluate = [&](const at::Tensor& y) {
    const auto [f, g] = crew.evaluate(y);
    const at::Tensor gap = y - centre;
    const Crew::Evaluation sum{f.unsqueeze(1) + penalty / 2 * row_dots(gap, gap),
                               g.addcmul(gap, penalty)};
    return linear.defined()
               ? Crew::Evaluation{sum.values + row_dots(linear, gap), sum.gradients + linear}
               : sum;
  };
  auto [f, g] = evaluate(x);
  const at::Tensor enough = solver.tolerance * solver.tolerance * row_dots(g, g);
  at::Tensor active = row_dots(g, g) > enough;
  for (int step = 0; step < most_steps && active.any().item<bool>(); ++step) {
    const at::Tensor steepest = at::where(active, -g, 0);
    at::Tensor p = at::empty_like(steepest);
    Penalised hessians(crew.hessians(x), penalty);
    batch::cg(hessians, steepest, p, {solver.iterations, std::sqrt(solver.tolerance)},
              crew.workspace());
    p = at::where(row_dots(p, g) < 0, p, steepest);  // CG may meet negative curvature at once.
    const at::Tensor slope = row_dots(p, g);

    at::Tensor searching = active;
    at::Tensor moved = at::zeros_like(active);
    for (std::int64_t k = 0; k < step_count && searching.any().item<bool>(); ++k) {
      const at::Tensor y = x.add(p, step_size(k));
      const auto [trial_f, trial_g] = evaluate(y);
      // Once the fall is lost in the rounding of f, the gradient decides.
      const at::Tensor flat =
          -step_size(k) * slope <= 16 * rounding_unit(x.scalar_type()) * f.abs();
      const at::Tensor taken =
          searching.logical_and(at::where(flat, row_dots(trial_g, trial_g) < 0.8 * row_dots(g, g),
                                          trial_f <= f + rho * step_size(k) * slope));
      x = at::where(taken, y, x);
      f = at::where(taken, trial_f, f);
      g = at::where(taken, trial_g, g);
      moved = moved.logical_or(taken);
      searching = searching.logical_and(taken.logical_or(flat).logical_not());
    }
    active = moved.logical_and(row_dots(g, g) > enough);
  }
  return x;
}

}  // namespace dingo
