#include "dingo/methods/parts/line_search.h"

#include <catch2/catch.hpp>
#include <cmath>

#include "dingo/core/random.h"

namespace dingo::testing {
namespace {

TEST_CASE("backtracking takes the largest power of two that passes Armijo's test") {
  const double least = Random(GENERATE(range(0, 20)), "line").uniform() / 100;
  const auto line = [&](double step) { return LinePoint{step, step * (step - 2 * least)}; };
  CHECK(search_line(line, {0, 0, -2 * least}, 0.5) == std::exp2(std::floor(std::log2(least))));
  CHECK(!search_line([](double) { return std::nullopt; }, {0, 0, -1}, 0.5));
}

TEST_CASE("the Wolfe search meets both conditions on wavy lines of any scale") {
  Random random(GENERATE(range(0, 40)), "line");
  const double scale = std::pow(10, 8 * random.uniform() - 4);
  const double wave = 0.2 * random.uniform();
  const double curvature = GENERATE(0.9, 0.05);
  LinePoint last;
  const auto line = [&](double step) {
    const double t = step / scale;
    last = {step, t > 50 ? NAN : (t - 1) * (t - 1) + wave * std::sin(7 * t),
            (2 * (t - 1) + 7 * wave * std::cos(7 * t)) / scale};
    return last;
  };
  const LinePoint start = line(0);
  const double found = search_line(line, start, 1e-4, curvature).value_or(0);
  CHECK(found == last.step);
  CHECK(last.value <= start.value + 1e-4 * last.step * start.slope);
  CHECK(std::abs(last.slope) <= -curvature * start.slope);
}

TEST_CASE("at a kink the Wolfe search settles for a decrease, and uphill it fails") {
  double last = 0;
  const auto kink = [&](double step) {
    return LinePoint{last = step, std::abs(step - 0.3), step < 0.3 ? -1.0 : 1.0};
  };
  const double found = search_line(kink, kink(0), 1e-4, 0.9).value_or(0);
  CHECK(found == last);
  CHECK(found == Approx(0.3).margin(0.01));
  CHECK(!search_line([](double step) { return LinePoint{step, step, 1}; }, {0, 0, -1}, 1e-4, 0.9));
}

TEST_CASE("GIANT's lazy search takes the same steps, and pays for a second exchange") {
  const Problem problem = problem_of(random_dataset(60, 6, 3, 0), "softmax", 10, 1e-4);
  const RunSummary paper = iterate(problem, method_named("giant", {{"schedule", "paper"}}), 4);
  const RunSummary lazy = iterate(problem, method_named("giant"), 4);
  REQUIRE(paper.trace[1].step_size < 0.125);
  CHECK(lazy.last.state.w.equal(paper.last.state.w));
  CHECK(paper.trace[1].ledger.rounds == 6);
  CHECK(lazy.trace[1].ledger.rounds == 8);
  CHECK(lazy.spent.bytes < paper.spent.bytes);
}

TEST_CASE("a method that steps in place moves neither the start nor an earlier snapshot") {
  struct InPlace : Method {
    InPlace(Cluster& /*cluster*/, const Options& /*options*/) {}
    Step step(State& state) override {
      state.w.add_(1);
      return {};
    }
  };
  const Problem problem = problem_of(random_dataset(20, 3, 2, 0), "logistic", 2, 0.1);
  std::vector<Snapshot> seen;
  RunOptions options{.stop = {.iterations = 2},
                     .on_row = [&](const Snapshot& now) { seen.push_back(now); }};
  run(problem, method<InPlace>(), options).last.state.w.add_(5);
  options.resume = seen[1];
  run(problem, method<InPlace>(), options);
  CHECK(problem.start.eq(0).all().item<bool>());
  CHECK(seen[0].state.w.eq(0).all().item<bool>());
  CHECK(seen[1].state.w.eq(1).all().item<bool>());
  CHECK(seen.back().state.w.eq(2).all().item<bool>());
}

}  // namespace
}  // namespace dingo::testing
