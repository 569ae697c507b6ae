#include "dingo/methods/parts/local_solves.h"

#include <algorithm>
#include <utility>

#include "dingo/derivatives/worker_adapters.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// H_i^2 + phi^2 I.
class DampedSquare final : public batch::Operator {
 public:
  DampedSquare(WorkerGroup& local, double phi) : local_(&local), half_(local.spare(1)), phi_(phi) {}

  void apply(const at::Tensor& x, const at::Tensor& y, const batch::Each<bool>& running) override {
    local_->apply(x, half_, running);
    local_->apply(half_, y, running);
    axpby(phi_ * phi_, x, 1, y);
  }

 private:
  WorkerGroup* local_;
  at::Tensor half_;
  double phi_;
};

}  // namespace

at::Tensor krylov_solves(Workers& workers, const at::Tensor& given, std::int64_t results,
                         std::function<void(WorkerGroup&)> solve) {
  return workers.solve_in_groups(
      {.given = given, .results = results, .small_basis = true, .solve = std::move(solve)});
}

void batch::enforce_descent(WorkerGroup& local, const at::Tensor& v, const at::Tensor& a,
                            double bound, double phi, const SolverOptions& solver) {
  const Numbers reached = batch::dot(v, a);
  Numbers factor(local.size());
  std::ranges::transform(reached, factor.begin(), [&](double va) { return va >= bound ? 0 : 1; });
  if (std::ranges::count(factor, 1) == 0) {
    return;
  }
  // A worker that already meets the bound gets a zero right-hand side, and so solves nothing.
  const at::Tensor& u = local.spare(0);
  const at::Tensor& wanted = local.spare(2);
  batch::axpby(factor, a, 0, wanted);
  DampedSquare square(local, phi);
  batch::cg(square, wanted, u, solver, local.workspace());
  // CG makes u.a positive unless a = 0, where no direction can meet the bound.
  std::ranges::transform(reached, batch::dot(u, a), factor.begin(), [&](double va, double gain) {
    return gain > 0 ? (bound - va) / gain : 0;
  });
  batch::axpby(factor, u, 1, v);
}

void enforce_descent(LocalProblem& local, const at::Tensor& v, const at::Tensor& a, double bound,
                     double phi, const SolverOptions& solver) {
  GroupOfOne group(local);
  batch::enforce_descent(group, v.unsqueeze(0), a.unsqueeze(0), bound, phi, solver);
}

}  // namespace dingo
