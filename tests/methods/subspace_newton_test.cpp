#include "dingo/methods/subspace_newton.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <catch2/catch.hpp>
#include <cmath>

#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/endings.h"
#include "dingo/solvers/subspace.h"
#include "tests/derivatives/fixtures.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

at::Tensor normals(at::IntArrayRef shape, std::int64_t seed) {
  return at::randn(shape, at::detail::createCPUGenerator(seed), at::kDouble);
}

/// A loss of the 15 weights `a` alone, on rows that it may ignore.
Problem improvised(const std::function<at::Tensor(const at::Tensor& a)>& loss) {
  return make_problem(
      random_dataset(8, 15, 2, 0),
      [&](const DataShape&) {
        return std::make_shared<fixtures::Improvised>(
            [loss](auto& m, auto& /*x*/, auto& /*y*/) { return loss(m.a) + m.b.square().sum(); });
      },
      {.dtype = at::kDouble, .objective = {.l2 = 0}, .cluster = {.workers = 2}});
}

TEST_CASE("the cubic model's minimiser meets the conditions for a global one") {
  const std::int64_t seed = GENERATE(range(0, 40));
  const std::int64_t n = 1 + seed % 7;
  const at::Tensor root = normals({n, n}, seed);
  const at::Tensor h = seed % 2 == 0 ? root + root.t() : root.mm(root.t());
  const auto [eigenvalues, vectors] = at::linalg_eigh(h);
  at::Tensor g = normals({n}, seed + 100) * std::pow(10.0, -(seed % 5));
  if (seed % 4 == 0) {
    g -= vectors.select(1, 0) * vectors.select(1, 0).dot(g);  // The hard case.
  }
  const double sigma = std::pow(10.0, seed % 9 - 4);
  const CubicModel::Minimum found = CubicModel(g, h).minimum(sigma);
  const double mu = sigma * found.length;
  CAPTURE(seed);
  CHECK(found.length == Approx(found.c.norm().item<double>()));
  CHECK((h.mv(found.c) + mu * found.c + g).norm().item<double>() <= 1e-9 * (found.length + 1e-9));
  CHECK(eigenvalues[0].item<double>() + mu >= -1e-12);
  CHECK(found.fall == Approx(-(g + h.mv(found.c) / 2).dot(found.c).item<double>()).margin(1e-15));
}

TEST_CASE("subspace-newton never raises the objective beyond rounding") {
  const std::int64_t seed = GENERATE(range(0, 4));
  const at::ScalarType dtype = seed % 2 == 0 ? at::kFloat : at::kDouble;
  const std::string model =
      GENERATE("softmax", "least-squares", "softplus-least-squares", "mlp", "gaussian-mixture");
  Problem problem =
      make_problem(random_dataset(40 + 9 * seed, 3 + 4 * seed, 3, seed), model_named(model),
                   {.seed = seed,
                    .dtype = dtype,
                    .cluster = {.workers = 1 + 3 * seed, .partition = "by-label"}});
  problem.start = problem.start + normals(problem.start.sizes(), seed).to(dtype) * seed;
  const RunSummary summary = iterate(problem, method<SubspaceNewton>({.solver = {8}}), 12);
  CAPTURE(model, seed, summary.ending.message);
  CHECK(!is_failure(summary.ending.reason));
  for (std::size_t k = 1; k < summary.trace.size(); ++k) {
    const double before = summary.trace[k - 1].objective;
    CHECK(summary.trace[k].objective <= before + 8 * rounding_unit(dtype) * std::abs(before));
  }
  CHECK(summary.last.row.objective < summary.last.first_objective);
}

TEST_CASE("subspace-newton leaves a strict saddle once its subspace holds a descending direction") {
  const std::int64_t seed = GENERATE(range(0, 5));
  // f curves down along the first weight, where the gradient stays exactly zero. The minimum is
  // -1/4.
  const at::Tensor curvatures = normals({14}, seed).exp();
  Problem problem = improvised([&](const at::Tensor& a) {
    return a[0].pow(4) / 4 - a[0].square() / 2 + (curvatures * a.slice(0, 1).square()).sum();
  });
  problem.start = normals({16}, seed + 10);
  problem.start[0] = 0;
  const auto method = method_named(SubspaceNewton::name);
  CHECK(iterate(problem, method, 30).last.row.objective == Approx(0).margin(1e-12));

  RunOptions options;
  Snapshot first = iterate(problem, method, 1).last;
  at::Tensor& recent = first.state.tensors.at("recent");
  recent = at::vstack({at::eye(1, 16, at::kDouble), recent});
  options.resume = first;
  CHECK(run(problem, method, options).last.row.objective == Approx(-0.25).margin(1e-12));
}

TEST_CASE("subspace-newton reaches the optimum with feature scales from 1e-3 to 1e4") {
  const std::int64_t seed = GENERATE(range(0, 8));
  const at::ScalarType dtype = GENERATE(at::kFloat, at::kDouble);
  const std::int64_t d = 4 + 3 * seed;
  const at::Tensor scales = at::logspace(-3, 4, d, 10, at::kDouble);
  const at::Tensor x =
      ((normals({300, d}, seed) + seed % 2) * scales).to(at::kFloat).to(at::kDouble);
  const at::Tensor y = x.mv(normals({d}, seed + 20) / scales) + normals({300}, seed + 40);
  Dataset data;
  data.train = make_table(x, y);
  const RunSummary summary =
      run(make_problem(data, model_named("least-squares"), {.seed = seed, .dtype = dtype}),
          method<SubspaceNewton>(), {});
  const at::Tensor w = at::linalg_solve(x.t().mm(x) + at::eye(d, at::kDouble), x.t().mv(y));
  const auto optimum = ((x.mv(w) - y).square().sum() + w.dot(w)).item<double>() / 600;
  CAPTURE(seed, dtype, summary.ending.message);
  CHECK(summary.last.row.objective == Approx(optimum).epsilon(dtype == at::kFloat ? 1e-5 : 1e-9));
  CHECK(!is_failure(summary.ending.reason));
}

TEST_CASE("an iteration is 4 rounds, and the memory budget bounds the Lanczos basis") {
  Problem problem = problem_of(random_dataset(400, 40, 2, 0), "logistic", 2, 1e-3);
  problem.options.objective.memory_budget_mb = 5.5 * 40 * 8 / (1 << 20);
  const RunSummary summary = iterate(problem, method<SubspaceNewton>({.solver = {50, 0}}), 2);
  CHECK(summary.trace[1].ledger.rounds == 8);
  CHECK(summary.trace[2].ledger.rounds == 12);
  CHECK(summary.trace[2].local_steps == 5);
  CHECK(summary.trace[2].local_capped == 1);
}

TEST_CASE("a stall is told from a minimum by what is left to gain") {
  struct Stuck : Method {
    Stuck(Cluster& /*cluster*/, const Options& /*options*/) {}
    Step step(State& /*state*/) override { return no_step_found("objective"); }
  };
  const auto ending_at = [](double curvature, double distance) {
    Problem problem = improvised([=](const at::Tensor& a) { return 1 + curvature * a.dot(a); });
    problem.start[0] = distance;
    return run(problem, method<Stuck>(), {.stop = {.gradient_norm = 0}}).ending;
  };
  // The first has a large gradient and the second a tiny one.
  CHECK(ending_at(1e16, 1e-16).reason == Reason::precision);
  CHECK_THAT(ending_at(1e-12, 1e3).message, Catch::Contains("could fall by about 1e-06"));
  CHECK(ending_at(1e-12, 1e3).reason == Reason::line_search_failed);
  CHECK_THAT(ending_at(-1, 1e-12).message, Catch::Contains("curves downwards"));
}

TEST_CASE("a product that is not finite is reported as that") {
  // |a|^1.5 has a gradient at 0, but no second derivative.
  const Problem problem =
      improvised([](const at::Tensor& a) { return a.pow(1.5).sum() + a.sum(); });
  const std::string name =
      GENERATE("dingo", "accelerated-dingo", "dino", "giant", "disco", "subspace-newton");
  const Ending ending = iterate(problem, method_named(name), 3).ending;
  CAPTURE(name);
  CHECK(ending.reason == Reason::diverged);
  CHECK(ending.message == "a Hessian-vector product is not finite");
}

TEST_CASE("a callback can stop a run") {
  RunOptions options;
  options.stop_when = [](const Snapshot& now) { return now.row.iteration == 2; };
  const RunSummary summary = run(problem_of(random_dataset(40, 3, 2, 0), "logistic", 2, 1e-3),
                                 method_named("sync-sgd"), options);
  CHECK(summary.ending.reason == Reason::callback);
  CHECK(summary.trace.size() == 3);
  CHECK(!summary.last.row.local_steps);
}

}  // namespace
}  // namespace dingo::testing
