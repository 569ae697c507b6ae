#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/library/minimize.h"
#include "dingo/methods/newton.h"
#include "dingo/problem/backends.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

/// 1 + sum of c (w - a)^2 / 2, from w = 0.
struct Bowl : Model {
  Bowl(at::Tensor c, at::Tensor a)
      : w(register_parameter("w", at::zeros_like(c))), c(std::move(c)), a(std::move(a)) {}
  at::Tensor forward(const at::Tensor& x) override { return x; }
  at::Tensor loss(const at::Tensor& /*x*/, const at::Tensor& /*y*/) override {
    return 1 + (c * (w - a).square()).sum() / 2;
  }
  Targets targets() const override { return Targets::none; }

  at::Tensor w;
  at::Tensor c;
  at::Tensor a;
};

struct GivesUp : Method {
  GivesUp(Cluster& /*cluster*/, const Options& /*options*/) {}
  Step step(State& /*state*/) override {
    return Step::failure(Reason::line_search_failed, "no step");
  }
};

Ending ending_at_start(const at::Tensor& c, const at::Tensor& a) {
  return minimize(std::make_shared<Bowl>(c, a), at::ones({1, 1}, at::kDouble), {},
                  {.method = method<GivesUp>(),
                   .objective = {.l2 = 0},
                   .cluster = {.workers = 1},
                   .stop = {.gradient_norm = 0}})
      .ending;
}

TEST_CASE("CG that is cut off proves no minimum") {
  // Nearly all of a fall of 1e-12 lies in the curvatures that 200 steps do not reach.
  const at::Tensor c = at::logspace(-24, 0, 2000, 10, at::kDouble);
  const at::Tensor a = (c.lt(1e-18) * 4e-15 + 1e-22).div(c).sqrt();
  const Ending ending = ending_at_start(c, a);
  CHECK(ending.name() == "stalled");
  CHECK_THAT(ending.message, !Catch::Contains("no more than"));

  const at::Tensor mild = at::logspace(-1, 0, 2000, 10, at::kDouble);
  CHECK(ending_at_start(mild, mild * 1e-12).reason == Reason::precision);
  CHECK_THAT(ending_at_start(mild, mild).message, Catch::Contains("could fall by about"));
  CHECK_THAT(ending_at_start(mild - 0.2, mild * 1e-12).message,
             Catch::Contains("curves downwards"));
}

struct Tireless : Method {
  Tireless(Cluster& /*cluster*/, const Options& /*options*/) {}
  bool needs_a_budget() const override { return false; }
  Step step(State& state) override {
    return state.iteration > 10001 ? Step::end("done", "") : Step();
  }
};

TEST_CASE("a run without a budget does not go on in silence") {
  const Problem problem = make_problem(random_dataset(20, 2, 2, 0), model_named("logistic"), {});
  std::vector<std::string> said;
  RunOptions options{.observe_every = 100000,
                     .warn = [&](const std::string& words) { said.push_back(words); }};
  run(problem, method<Tireless>(), options);
  REQUIRE(said.size() == 1);
  CHECK_THAT(said[0], Catch::Contains("no budget"));
  options.stop.iterations = 20000;
  run(problem, method<Tireless>(), options);
  CHECK(said.size() == 1);
}

TEST_CASE("the whole Hessian equals the products on every path") {
  for (std::int64_t seed = 0; seed < 24; ++seed) {
    at::manual_seed(seed);
    const std::int64_t rows = 40 + 37 * seed;
    const at::Tensor x = at::randn({rows, 1 + seed * 3}, at::kDouble).sub(seed % 3).relu();
    const char* model = std::array{"logistic", "softmax", "squared-hinge", "poisson"}[seed % 4];
    Dataset data;
    data.train =
        make_table(seed % 3 > 0 ? x.to_sparse_csr() : x, at::arange(rows) % (2 + seed % 4));
    data.train.weights = seed % 5 < 2 ? to_numbers(at::rand({rows})) : std::vector<double>();
    ModelRegistry::Factory make;
    apply_settings({{"intercept", seed % 8 < 4}},
                   [&](OptionVisitor& visitor) { make = models().at(model).configure(visitor); });
    for (const char* path : {"auto", "tensor"}) {
      CAPTURE(seed, path);
      const Problem problem =
          make_problem(data, make, {.dtype = at::kDouble, .objective = {.derivatives = path}});
      const at::Tensor w = at::randn_like(problem.start) / 5;
      const auto backend = backend_of(problem, problem.train);
      backend->move_to(w);
      const at::Tensor matrix = backend->hessian_matrix(w);
      CHECK(backend->products() == 8 * w.numel());
      CHECK(relative_error(matrix, backend->hessian_products(at::eye(w.numel(), w.options()))) <
            1e-12);
    }
  }
}

}  // namespace
}  // namespace dingo::testing
