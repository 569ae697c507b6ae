#include "dingo/methods/dingo.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <set>

#include "dingo/core/error.h"
#include "dingo/core/random.h"
#include "dingo/methods/accelerated_dingo.h"
#include "dingo/methods/dino.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

struct Trial {
  Problem problem;
  DingoOptions options;
};

/// Convex and non-convex problems, with theta and phi over many decades and solves cut short.
Trial random_trial(std::int64_t seed) {
  Random random(seed, Draw::check);
  const std::int64_t rows = 12 + random.below(40);
  const Dataset data = random_dataset(rows, 2 + random.below(30), 3 + random.below(5), seed);
  const std::int64_t workers = 1 + random.below(6);
  return {problem_of(data, seed % 2 == 0 ? "softmax" : "softplus-least-squares", workers,
                     seed % 3 == 0 ? 0 : 1e-2),
          {.theta = std::pow(10, 6 * random.uniform() - 4),
           .phi = std::pow(10, 7 * random.uniform() - 6),
           .solver = {.iterations = 1 + random.below(30)}}};
}

void require_falling(const RunSummary& summary, double TraceRow::* quantity) {
  REQUIRE(summary.trace.size() > 1);
  for (std::size_t t = 1; t < summary.trace.size(); ++t) {
    REQUIRE(summary.trace[t].*quantity < summary.trace[t - 1].*quantity);
  }
}

TEST_CASE("DINGO lowers the gradient norm at every step, for any theta and phi") {
  std::set<int> cases;
  for (std::int64_t seed = 0; seed < 80; ++seed) {
    CAPTURE(seed);
    const Trial trial = random_trial(seed);
    const RunSummary summary = iterate(trial.problem, method<Dingo>(trial.options), 6);
    require_falling(summary, &TraceRow::gradient_norm);
    // Without l2, saturated logits can make Hg vanish, which the paper's assumptions exclude.
    CHECK((summary.ending.reason != Reason::line_search_failed || trial.problem.l2 == 0));
    for (const TraceRow& row : summary.trace) {
      cases.insert(row.step_case.value_or(0));
    }
  }
  CHECK(cases == std::set{0, 1, 2, 3});
}

TEST_CASE("accelerated DINGO keeps the guarantee, with and without falling back") {
  std::set<bool> fell_back;
  for (std::int64_t seed = 0; seed < 80; ++seed) {
    CAPTURE(seed);
    const Trial trial = random_trial(seed);
    const RunSummary summary =
        iterate(trial.problem, method<AcceleratedDingo>({.dingo = trial.options}), 8);
    require_falling(summary, &TraceRow::gradient_norm);
    fell_back.insert(summary.last.row.step_case.has_value());
  }
  CHECK(fell_back.size() == 2);
}

TEST_CASE("accelerated DINGO solves a quadratic in as many iterations as it has weights") {
  const Problem problem = problem_of(random_dataset(40, 5, 4, 1), "least-squares", 5, 1e-3);
  const RunSummary accelerated = iterate(problem, method<AcceleratedDingo>(), 5);
  CHECK(accelerated.last.row.gradient_norm < 1e-10);
  CHECK(accelerated.last.row.ledger.rounds == 4 + 4 * 5);
  CHECK(iterate(problem, method<Dingo>(), 5).last.row.gradient_norm > 1e-4);
}

TEST_CASE("DINO lowers the objective at every step, for any theta and phi") {
  for (std::int64_t seed = 0; seed < 40; ++seed) {
    CAPTURE(seed);
    const auto [problem, options] = random_trial(seed);
    const DinoOptions dino{.theta = options.theta, .phi = options.phi, .solver = options.solver};
    require_falling(iterate(problem, method<Dino>(dino), 3), &TraceRow::objective);
  }
}

TEST_CASE("the two schedules take the same steps, each with its own rounds") {
  for (std::int64_t seed = 0; seed < 40; ++seed) {
    CAPTURE(seed);
    auto [problem, options] = random_trial(seed);
    const RunSummary lazy = iterate(problem, method<Dingo>(options), 4);
    options.schedule = "paper";
    const RunSummary paper = iterate(problem, method<Dingo>(options), 4);
    REQUIRE(lazy.last.state.w.equal(paper.last.state.w));

    double least_offered = 0.125;
    for (std::size_t t = 1; t < paper.trace.size(); ++t) {
      const auto rounds = [&](const RunSummary& summary) {
        return summary.trace[t].ledger.rounds - summary.trace[t - 1].ledger.rounds -
               (t == 1 ? 2 : 0);
      };
      const int step_case = paper.trace[t].step_case.value_or(0);
      const double step = paper.trace[t].step_size.value_or(0);
      CHECK(rounds(paper) == (step_case == 3 ? 6 : 4));
      CHECK(rounds(lazy) == (step_case == 1 ? 4 : 6) + (step < least_offered ? 2 : 0));
      least_offered = std::min(0.125, step / 4);
    }
  }
}

TEST_CASE("the ledger counts every vector of a DINGO iteration, and nothing of the trace") {
  constexpr std::int64_t m = 3;
  constexpr std::int64_t vector = 8 * 8;
  const Problem problem = problem_of(random_dataset(90, 4, 3, 0), "softmax", m, 0.1);
  const RunSummary summary =
      iterate(problem, method<Dingo>({.solver = {.iterations = 2, .tolerance = 0}}), 2);
  const Ledger& first = summary.trace[1].ledger;
  const Ledger& second = summary.trace[2].ledger;
  CHECK(summary.trace[0].ledger.rounds == 0);
  CHECK(summary.trace[0].ledger.bytes == 0);
  // Down: w and g, then p and two numbers. Up: Hg and v1, then four trial gradients.
  CHECK(second.link_bytes - first.link_bytes == 9 * vector + 16);
  // The first iteration also fetches f and g.
  CHECK(first.link_bytes == 10 * vector + 24);
  CHECK(second.bytes == m * second.link_bytes);
  CHECK(second.hvps - first.hvps == m * (1 + 2));
}

TEST_CASE("a line search that rounding defeats ends the run at its last iterate") {
  const Problem problem = problem_of(random_dataset(60, 3, 3, 0), "softmax", 2, 0.1);
  RunOptions options;
  options.stop.gradient_norm = 0;
  const RunSummary summary = run(problem, method<Dingo>(), options);
  CHECK(summary.ending.reason == Reason::precision);
  CHECK(summary.last.row.gradient_norm < 1e-14);
  CHECK(summary.spent.rounds > summary.last.row.ledger.rounds);
}

TEST_CASE("an invalid option is refused with its name, value and constraint") {
  CHECK_THROWS_WITH(method<Dingo>({.theta = -1}), "theta is -1 but must be greater than 0");
  CHECK_THROWS_WITH(method<Dingo>({.solver = {.iterations = 0}}),
                    "solver.iterations is 0 but must be at least 1");
  CHECK_THROWS_AS(method<Dingo>({.schedule = "eager"}), InputError);
}

}  // namespace
}  // namespace dingo::testing
