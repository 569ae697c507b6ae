// What every solver promises, and the vector arithmetic beneath them.

#include <hwy/targets.h>

#include <string>
#include <thread>

#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/lsmr.h"
#include "dingo/solvers/minres_qlp.h"
#include "dingo/solvers/vector_ops.h"
#include "tests/solvers/systems.h"
#include "tests/support/gpus.h"

namespace dingo::test {
namespace {

std::string any_solver() {
  return GENERATE(as<std::string>{}, "minres_qlp", "lsmr", "cg");
}

auto by_name(const std::string& name, const Backend& backend, const at::Tensor& a,
             const at::Tensor& b, const SolverOptions& options) {
  return solve_on(backend, a, b,
                  [&](auto& matrix, auto& rhs, auto& x, auto& workspace) -> SolverReport {
                    if (name == "cg") {
                      const CgReport report = cg(matrix, rhs, x, options, workspace);
                      return {report.stop, report.iterations, report.residual};
                    }
                    return name == "lsmr" ? lsmr(matrix, rhs, 0, x, options, workspace)
                                          : minres_qlp(matrix, rhs, x, options, workspace);
                  });
}

at::Tensor definite_matrix(std::int64_t n) {
  return with_spectrum(at::linspace(1, 5, n, at::kDouble), n);
}

TEST_CASE("Every solver handles degenerate systems") {
  const Backend backend = any_backend();
  const std::string name = any_solver();
  CAPTURE(backend, name);
  const at::Tensor identity = at::eye(4, at::kDouble);
  const at::Tensor b = values({1, -1, 1, 1});

  const auto zero_b = by_name(name, backend, identity, 0 * b, {});
  CHECK(zero_b.stop == SolverStop::converged);
  CHECK(zero_b.products == 0);
  CHECK(zero_b.residual == 0);
  CHECK(length(zero_b.x) == 0);

  const auto breakdown = by_name(name, backend, identity, b, {50, 0});
  CHECK(breakdown.stop == SolverStop::converged);
  CHECK(breakdown.iterations == 1);
  CHECK(relative_error(breakdown.x, b) < 1e-15);

  const auto zero_a = by_name(name, backend, 0 * identity, b, {});
  CHECK(zero_a.stop ==
        (name == "cg" ? SolverStop::non_positive_curvature : SolverStop::least_squares));
  CHECK(zero_a.residual == 1);
  CHECK(length(zero_a.x) == 0);

  const auto no_steps = by_name(name, backend, identity, b, {0, 1e-4});
  CHECK(no_steps.stop == SolverStop::iteration_limit);
  CHECK(length(no_steps.x) == 0);

  CHECK(relative_error(by_name(name, backend, values({4}).diag(), values({2}), {}).x,
                       values({0.5})) < 1e-15);

  for (const double bad : {NAN, INFINITY}) {
    for (const auto& failed : {by_name(name, backend, identity * bad, b, {}),
                               by_name(name, backend, identity, b * bad, {})}) {
      CHECK(failed.stop == SolverStop::not_finite);
      CHECK(length(failed.x) == 0);
    }
  }
}

TEST_CASE("Scaling a system scales its solution and changes nothing else") {
  const Backend backend = any_backend();
  const std::string name = any_solver();
  const at::Tensor a = definite_matrix(30);
  const at::Tensor b = gaussian({30}, 1);
  const auto plain = by_name(name, backend, a, b, {});
  for (const auto& [a_scale, b_scale] :
       {std::pair{1.0, 1e-12}, {1.0, 1e12}, {1e-10, 1.0}, {1e10, 1.0}}) {
    CAPTURE(backend, name, a_scale, b_scale);
    const auto scaled = by_name(name, backend, a * a_scale, b * b_scale, {});
    CHECK(scaled.stop == plain.stop);
    CHECK(scaled.iterations == plain.iterations);
    CHECK(relative_error(scaled.x * (a_scale / b_scale), plain.x) < backend.bound(1e-12, 1e-5));
  }
}

TEST_CASE("Tensor primitives wait for the device once per step") {
  const std::string name = any_solver();
  const Backend backend{at::kDouble, Primitives::tensor};
  const auto waits = [&](std::int64_t steps) {
    return by_name(name, backend, definite_matrix(40), gaussian({40}, 1), {steps, 0})
        .synchronisations;
  };
  CHECK(waits(12) - waits(2) == 10);
  CHECK(waits(0) <= 2);
}

TEST_CASE("Solvers agree between the GPU and the CPU", "[.cuda]") {
  if (testing::lacks_gpus()) {
    return;
  }
  const std::string name = any_solver();
  const Backend gpu{GENERATE(at::kDouble, at::kFloat), Primitives::automatic, at::kCUDA};
  const at::Tensor a = definite_matrix(100);
  const at::Tensor b = gaussian({100}, 1);
  CHECK(relative_error(by_name(name, gpu, a, b, {10, 0}).x, by_name(name, {}, a, b, {10, 0}).x) <
        gpu.bound(1e-12, 1e-5));
}

TEST_CASE("Every instruction set of this CPU agrees with tensor operations") {
  const std::string name = any_solver();
  const Backend backend{GENERATE(at::kDouble, at::kFloat)};
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const std::int64_t n : {7, 16, 43}) {
      CAPTURE(hwy::TargetName(target), name, backend, n);
      const at::Tensor a = definite_matrix(n);
      const at::Tensor b = gaussian({n}, 1);
      const auto expected = by_name(name, {at::kDouble, Primitives::tensor}, a, b, {5, 0});
      CHECK(relative_error(by_name(name, backend, a, b, {5, 0}).x, expected.x) <
            backend.bound(1e-12, 1e-5));
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST_CASE("Long vectors, which threads share, give what tensor operations give") {
  const at::Tensor diagonal = at::linspace(1, 3, 50'001, at::kDouble);
  const at::Tensor b = gaussian({50'001}, 1);
  FunctionOperator a([&](const at::Tensor& v) { return diagonal * v; });
  const auto solutions = [&](Primitives primitives) {
    Workspace workspace(primitives);
    const at::Tensor x = at::empty({3, b.numel()}, at::kDouble);
    cg(a, b, x[0], {5, 0}, workspace);
    minres_qlp(a, b, x[1], {5, 0}, workspace);
    lsmr(a, b, 0.1, x[2], {5, 0}, workspace);
    return at::Tensor(x);
  };
  CHECK(relative_error(solutions(Primitives::automatic), solutions(Primitives::tensor)) < 1e-13);
}

TEST_CASE("Concurrent solves give the serial result") {
  const at::Tensor a = definite_matrix(50);
  const at::Tensor b = gaussian({50}, 1);
  const auto solve = [&] { return by_name("minres_qlp", {}, a, b, {}).x; };
  at::Tensor other;
  std::thread thread([&] { other = solve(); });
  const at::Tensor mine = solve();
  thread.join();
  CHECK(relative_error(other, mine) < 1e-14);
}

TEST_CASE("A workspace keeps its memory when sizes and types alternate") {
  Workspace workspace;
  const void* memory = workspace.vector(0, at::empty({70})).data_ptr();
  CHECK(workspace.vector(0, at::empty({9}, at::kDouble)).scalar_type() == at::kDouble);
  for (const std::int64_t n : {3, 70, 20}) {
    const at::Tensor& vector = workspace.vector(0, at::empty({n}));
    CHECK(vector.numel() == n);
    CHECK(vector.data_ptr() == memory);
  }
  CHECK(workspace.vector(0, at::empty({500})).storage().nbytes() >= 500 * sizeof(float));
}

TEST_CASE("Vector operations sum in float64 and refuse vectors that differ") {
  const at::Tensor x = values({1e8, 1, -1e8}).repeat(11).to(at::kFloat);
  CHECK(dingo::dot(x, at::ones_like(x)) == 11);
  CHECK(dingo::norm(at::full({4}, 1e30F)) == Approx(2e30));

  const at::Tensor y = at::full_like(x, NAN);
  axpby(2, x, 0, y);
  axpby(1, x, -3, y);
  CHECK(y.equal(-5 * x));
  set_zero(y);
  CHECK(length(y) == 0);

  CHECK_THROWS_WITH(dingo::dot(x, x.to(at::kDouble)), Catch::Contains("one size, type and device"));
  CHECK_THROWS_WITH(axpby(1, x, 1, at::ones({2})), Catch::Contains("one size, type and device"));
  CHECK_THROWS_WITH(set_zero(y.slice(0, 0, 8, 2)), Catch::Contains("contiguous"));
}

}  // namespace
}  // namespace dingo::test
