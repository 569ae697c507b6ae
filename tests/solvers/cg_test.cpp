#include "dingo/solvers/cg.h"

#include "tests/solvers/systems.h"

namespace dingo::test {
namespace {

auto by_cg(const Backend& backend, const at::Tensor& a, const at::Tensor& b,
           const SolverOptions& options, LinearOperator* preconditioner = nullptr) {
  return solve_on(backend, a, b, [&](auto& matrix, auto& rhs, auto& x, auto& workspace) {
    return cg(matrix, rhs, x, options, workspace, preconditioner);
  });
}

/// Three steps of CG, which is not a linear map.
class RoughSolve : public LinearOperator {
 public:
  explicit RoughSolve(const at::Tensor& matrix) : matrix_(matrix) {}
  void apply(const at::Tensor& x, const at::Tensor& y) override {
    cg(matrix_, x, y, {3, 0}, workspace_);
  }

 private:
  DenseOperator matrix_;
  Workspace workspace_;
};

TEST_CASE("CG solves positive definite systems with one product per iteration") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 8; ++seed) {
    CAPTURE(backend, seed);
    const std::int64_t n = 1 + 5 * seed;
    const at::Tensor a = with_spectrum(gaussian({n}, seed).abs() + 0.2, seed);
    const at::Tensor b = gaussian({n}, seed + 100);
    const auto solution = by_cg(backend, a, b, backend.exact());
    CHECK(solution.stop == SolverStop::converged);
    CHECK(solution.products == solution.iterations);
    CHECK(relative_error(solution.x, pseudo_solution(a, b)) < backend.bound(1e-11, 1e-4));
  }
}

TEST_CASE("CG reports the residual and energy of an unfinished solve") {
  const Backend backend = any_backend();
  const at::Tensor a = with_spectrum(at::logspace(-2, 0, 40, 10, at::kDouble), 1);
  const at::Tensor b = gaussian({40}, 1);
  RoughSolve rough(backend.place(a));
  for (LinearOperator* preconditioner : std::vector<LinearOperator*>{nullptr, &rough}) {
    CAPTURE(backend, preconditioner);
    const auto solution = by_cg(backend, a, b, {4, 0}, preconditioner);
    CHECK(solution.stop == SolverStop::iteration_limit);
    CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).epsilon(1e-4));
    CHECK(solution.energy == Approx(solution.x.dot(a.mv(solution.x)).item<double>())
                                 .epsilon(backend.bound(1e-12, 1e-5)));
  }
}

TEST_CASE("A preconditioner shortens CG, even an inexact one") {
  const Backend backend = any_backend();
  CAPTURE(backend);
  const at::Tensor a = with_spectrum(at::logspace(-2, 0, 60, 10, at::kDouble), 2);
  const at::Tensor b = gaussian({60}, 2);
  const SolverOptions options{200, 1e-4};

  DenseOperator inverse(backend.place(a.inverse()));
  CHECK(by_cg(backend, a, b, options, &inverse).iterations == 1);
  CHECK(inverse.products == 1);

  RoughSolve rough(backend.place(a));
  const auto solution = by_cg(backend, a, b, options, &rough);
  CHECK(true_residual(a, b, solution.x) < 1.1e-4);
  CHECK(2 * solution.iterations < by_cg(backend, a, b, options).iterations);
}

TEST_CASE("CG says when it meets non-positive curvature") {
  const Backend backend = any_backend();
  CAPTURE(backend);
  for (const at::Tensor& spectrum : {values({-1, -2}), values({1, -1}), values({0, 0})}) {
    const auto solution = by_cg(backend, spectrum.diag(), values({1, 1}), {});
    CHECK(solution.stop == SolverStop::non_positive_curvature);
    CHECK(length(solution.x) == 0);
    CHECK(solution.residual == 1);
  }
  // The first step, b.b / b.Ab = 2 / 3, is still sound.
  const auto later = by_cg(backend, values({4, -1}).diag(), values({1, 1}), {});
  CHECK(later.stop == SolverStop::non_positive_curvature);
  CHECK(relative_error(later.x, values({2, 2}) / 3) < 1e-6);
  CHECK(later.energy == Approx(4.0 / 3));
}

}  // namespace
}  // namespace dingo::test
