#include "dingo/solvers/minres_qlp.h"

#include "tests/solvers/systems.h"

namespace dingo::test {
namespace {

auto by_qlp(const Backend& backend, const at::Tensor& a, const at::Tensor& b,
            const SolverOptions& options) {
  return solve_on(backend, a, b, [&](auto& matrix, auto& rhs, auto& x, auto& workspace) {
    return minres_qlp(matrix, rhs, x, options, workspace);
  });
}

TEST_CASE("MINRES-QLP solves indefinite and negative definite systems") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 8; ++seed) {
    CAPTURE(backend, seed);
    const std::int64_t n = 1 + 5 * seed;
    const at::Tensor draw = gaussian({n}, seed);
    const at::Tensor a = with_spectrum(seed % 2 == 0 ? draw + draw.sign() : -1 - draw.abs(), seed);
    const at::Tensor b = gaussian({n}, seed + 100);
    const auto solution = by_qlp(backend, a, b, backend.exact());
    CHECK(solution.stop == SolverStop::converged);
    CHECK(solution.products == solution.iterations);
    CHECK(relative_error(solution.x, pseudo_solution(a, b)) < backend.bound(1e-11, 1e-5));
  }
}

TEST_CASE("MINRES-QLP finds the minimum-norm solution of diag(1, 2, 3, 0), however rotated") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 40; ++seed) {
    CAPTURE(backend, seed);
    const at::Tensor q = seed == 0 ? at::eye(4, at::kDouble) : rotation(4, seed);
    const at::Tensor a = (q * values({1, 2, 3, 0})).mm(q.t());
    const auto solution = by_qlp(backend, a, q.sum(1), backend.exact());
    CHECK(solution.stop == SolverStop::least_squares);
    CHECK(solution.residual == Approx(0.5).epsilon(1e-5));
    CHECK(relative_error(solution.x, q.mv(values({1, 0.5, 1.0 / 3, 0}))) <
          backend.bound(1e-12, 1e-5));
  }
}

TEST_CASE("MINRES-QLP matches the pseudo-inverse on the Hessians of short shards") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 40; ++seed) {
    CAPTURE(backend, seed);
    const at::Tensor rows = gaussian({1 + seed % 10, 8 + seed}, seed);
    const at::Tensor a = rows.t().mm(rows);
    const at::Tensor b = gaussian({8 + seed}, seed + 100);
    const auto solution = by_qlp(backend, a, b, {200, backend.exact().tolerance});
    CHECK(solution.stop == SolverStop::least_squares);
    CHECK(relative_error(solution.x, pseudo_solution(a, b)) < backend.bound(1e-10, 1e-3));
  }
}

TEST_CASE("MINRES-QLP matches the pseudo-inverse when the null vector emerges gradually") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 6; ++seed) {
    CAPTURE(backend, seed);
    at::Tensor spectrum = at::linspace(1, 10, 80, at::kDouble);
    spectrum.slice(0, 0, 1 + 3 * seed).zero_();
    spectrum.slice(0, 80 - 2 * (seed % 3)).neg_();
    const at::Tensor a = with_spectrum(spectrum, seed);
    const at::Tensor draw = gaussian({80}, seed);
    for (const at::Tensor& b : {draw, a.mv(draw)}) {
      const auto solution = by_qlp(backend, a, b, backend.exact());
      CHECK(relative_error(solution.x, pseudo_solution(a, b)) < backend.bound(1e-10, 1e-4));
      CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).margin(1e-5));
    }
  }
}

TEST_CASE("MINRES-QLP returns zero for a right-hand side in the null space") {
  const Backend backend = any_backend();
  for (int seed = 0; seed < 10; ++seed) {
    CAPTURE(backend, seed);
    const at::Tensor q = seed == 0 ? at::eye(4, at::kDouble) : rotation(4, seed);
    const at::Tensor a = (q * values({1, -2, 3, 0})).mm(q.t());
    const auto solution = by_qlp(backend, a, q.select(1, 3), backend.exact());
    CHECK(solution.stop == SolverStop::least_squares);
    CHECK(solution.residual == Approx(1));
    CHECK(length(solution.x) < backend.bound(1e-13, 1e-5));
  }
}

TEST_CASE("MINRES-QLP goes on when b.Ab = 0") {
  const Backend backend = any_backend();
  const auto solution = by_qlp(backend, values({1, -1}).diag(), values({1, 1}), backend.exact());
  CHECK(relative_error(solution.x, values({1, -1})) < 1e-6);
}

TEST_CASE("MINRES-QLP minimises the residual over the Krylov space at every step") {
  const Backend backend = any_backend();
  const at::Tensor a = with_spectrum(gaussian({30}, 1), 1);
  const at::Tensor b = gaussian({30}, 2);
  std::vector<at::Tensor> powers{b};
  for (int steps = 1; steps <= 6; ++steps) {
    CAPTURE(backend, steps);
    const at::Tensor basis = at::stack(powers, 1);
    const auto solution = by_qlp(backend, a, b, {steps, 0});
    CHECK(solution.stop == SolverStop::iteration_limit);
    CHECK(relative_error(solution.x, basis.mv(pseudo_solution(a.mm(basis), b))) <
          backend.bound(1e-10, 1e-4));
    CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).epsilon(1e-5));
    powers.push_back(a.mv(powers.back()));
  }
}

TEST_CASE("MINRES-QLP neither quits nor truncates at a condition of 1e7") {
  const Backend backend = any_backend();
  CAPTURE(backend);
  SECTION("a spread spectrum takes every iteration") {
    const at::Tensor a = with_spectrum(at::logspace(-7, 0, 200, 10, at::kDouble), 3);
    const at::Tensor b = gaussian({200}, 3);
    const auto solution = by_qlp(backend, a, b, {});
    CHECK(solution.stop == SolverStop::iteration_limit);
    CHECK(solution.iterations == 50);
    CHECK(solution.residual == Approx(true_residual(a, b, solution.x)).epsilon(1e-2));
  }
  SECTION("a small eigenvalue that the iteration resolves stays in the solution") {
    at::Tensor spectrum = at::full({200}, 1e-7, at::kDouble);
    spectrum.slice(0, 0, 4).copy_(values({1, 0.5, 0.2, 0.1}));
    const at::Tensor b = gaussian({200}, 4);
    const auto solution = by_qlp(backend, spectrum.diag(), b, {});
    CHECK(solution.stop == SolverStop::converged);
    CHECK(relative_error(solution.x, b / spectrum) < backend.bound(1e-3, 0.1));
  }
}

}  // namespace
}  // namespace dingo::test
