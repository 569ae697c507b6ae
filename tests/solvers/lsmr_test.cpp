#include "dingo/solvers/lsmr.h"

#include "tests/solvers/systems.h"

namespace dingo::test {
namespace {

auto by_lsmr(const Backend& backend, const at::Tensor& a, const at::Tensor& b, double damping,
             const SolverOptions& options) {
  return solve_on(backend, a, b, [&](auto& matrix, auto& rhs, auto& x, auto& workspace) {
    return lsmr(matrix, rhs, damping, x, options, workspace);
  });
}

TEST_CASE("LSMR solves damped problems with unsymmetric matrices") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 8; ++seed) {
    CAPTURE(backend, seed);
    const std::int64_t n = 1 + 4 * seed;
    const double damping = 0.5 + seed;
    const at::Tensor a = gaussian({n, n}, seed);
    const at::Tensor b = gaussian({n}, seed + 100);
    const at::Tensor normal = a.t().mm(a) + damping * damping * at::eye(n, at::kDouble);
    const auto solution = by_lsmr(backend, a, b, damping, backend.exact());
    CHECK(solution.stop == SolverStop::least_squares);
    CHECK(solution.products == 2 * solution.iterations + 1);
    CHECK(relative_error(solution.x, pseudo_solution(normal, a.t().mv(b))) <
          backend.bound(1e-11, 1e-4));
    CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).epsilon(1e-4));
  }
}

TEST_CASE("LSMR with little or no damping matches the pseudo-inverse on singular systems") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 20; ++seed) {
    CAPTURE(backend, seed);
    const at::Tensor q = seed == 0 ? at::eye(4, at::kDouble) : rotation(4, seed);
    const at::Tensor a = (q * values({1, 2, -3, 0})).mm(q.t());
    const double damping = seed % 2 == 0 ? 0 : 1e-6;
    const auto solution = by_lsmr(backend, a, q.sum(1), damping, backend.exact());
    CHECK(solution.stop == SolverStop::least_squares);
    CHECK(solution.residual == Approx(0.5).epsilon(1e-5));
    CHECK(relative_error(solution.x, pseudo_solution(a, q.sum(1))) < backend.bound(1e-10, 1e-5));
    CHECK(length(by_lsmr(backend, a, q.select(1, 3), damping, backend.exact()).x) <
          backend.bound(1e-13, 1e-5));
  }
}

TEST_CASE("LSMR converges on negative definite systems and when b.Ab = 0") {
  const Backend backend = any_backend();
  for (const at::Tensor& spectrum : {values({1, -1}), values({-1, -2, -5})}) {
    const at::Tensor b = at::ones_like(spectrum);
    const auto solution = by_lsmr(backend, spectrum.diag(), b, 0, backend.exact());
    CHECK(solution.stop == SolverStop::converged);
    CHECK(relative_error(solution.x, b / spectrum) < backend.bound(1e-12, 1e-5));
  }
}

TEST_CASE("LSMR minimises the normal residual over the Krylov space at every step") {
  const Backend backend = any_backend();
  const at::Tensor a = gaussian({30, 30}, 1) / 5;
  const at::Tensor b = gaussian({30}, 2);
  const at::Tensor normal = a.t().mm(a) + 0.09 * at::eye(30, at::kDouble);
  std::vector<at::Tensor> powers{a.t().mv(b)};
  for (int steps = 1; steps <= 5; ++steps) {
    CAPTURE(backend, steps);
    const at::Tensor basis = at::stack(powers, 1);
    const auto solution = by_lsmr(backend, a, b, 0.3, {steps, 0});
    CHECK(solution.stop == SolverStop::iteration_limit);
    CHECK(relative_error(solution.x, basis.mv(pseudo_solution(normal.mm(basis), powers[0]))) <
          backend.bound(1e-9, 1e-4));
    CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).epsilon(1e-5));
    powers.push_back(normal.mv(powers.back()));
  }
}

}  // namespace
}  // namespace dingo::test
