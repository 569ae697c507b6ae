#include "dingo/methods/local_solves.h"

#include "dingo/solvers/cg.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// H_i^2 + phi^2 I.
class DampedSquare final : public LinearOperator {
 public:
  DampedSquare(LocalProblem& local, double phi) : local_(&local), phi_(phi) {}

  void apply(const at::Tensor& x, const at::Tensor& y) override {
    const at::Tensor& half = local_->spare(1);
    local_->apply(x, half);
    local_->apply(half, y);
    axpby(phi_ * phi_, x, 1, y);
  }

 private:
  LocalProblem* local_;
  double phi_;
};

}  // namespace

void enforce_descent(LocalProblem& local, const at::Tensor& v, const at::Tensor& a, double bound,
                     double phi, const SolverOptions& solver) {
  const double shortfall = bound - dingo::dot(v, a);
  if (shortfall <= 0) {
    return;
  }
  DampedSquare square(local, phi);
  const at::Tensor& u = local.spare(0);
  cg(square, a, u, solver, local.workspace());
  // CG makes u.a positive unless a = 0, where no direction can meet the bound.
  if (const double gain = dingo::dot(u, a); gain > 0) {
    axpby(shortfall / gain, u, 1, v);
  }
}

}  // namespace dingo
