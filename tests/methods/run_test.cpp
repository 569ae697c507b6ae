#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <vector>

#include "tests/support/one_worker_probe.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

Problem four_workers(const std::string& path = "auto") {
  return problem_of(random_dataset(43, 3, 3, 1), "softmax", 4, 0.1, path);
}

TEST_CASE("exchange_with reaches one worker, and each worker pays once for the point") {
  const RunSummary summary =
      iterate(four_workers(GENERATE("auto", "tensor", "autograd")), scripted(probe_one_worker), 1);
  const auto& found = summary.last.state.tensors;
  CHECK(relative_error(found.at("each").sum(0), found.at("all")) < 1e-12);
  const std::int64_t vector = 6 * sizeof(double);
  CHECK(summary.spent.bytes == 4 * vector + 8 * (vector + 5 * vector + 16));
  CHECK(summary.spent.hvps == std::int64_t{8} * (1 + 3));
}

TEST_CASE("a method adds columns and an ending of its own") {
  const auto with = [](const Step& second, const std::vector<std::string>& columns) {
    return iterate(four_workers(),
                   scripted(
                       [&](Cluster&) -> Script {
                         return [&](State& state) {
                           return state.iteration == 0 ? Step{.columns = {{"b", 2}}} : second;
                         };
                       },
                       columns),
                   2);
  };
  const RunSummary ended = with(Step::end("consensus", "all agree"), {"a", "b"});
  CHECK(ended.ending.name() == "consensus");
  CHECK(!is_failure(ended.ending.reason));
  const TraceRow::Cells cells{{"a", std::nullopt}, {"b", 2}};
  CHECK((ended.last.row.own == cells));
  CHECK(is_failure(with(Step::end("stuck", "", true), {"b"}).ending.reason));
  CHECK(Step::end("diverged", "").ending.value_or(Ending()).reason == Reason::diverged);
  CHECK_THROWS_WITH(Step::end("interrupted", ""), Catch::Contains("taken"));
  CHECK_THROWS_WITH(with({}, {"a"}), Catch::Contains("'b', which is not among"));
  CHECK_THROWS_WITH(with({}, {"b", "rounds"}), Catch::Contains("taken"));
  CHECK_THROWS_WITH(with({}, {"b", "=a,b"}), Catch::Contains("letters"));
}

TEST_CASE("observing less often changes no iterate, and keeps the rows that cost nothing") {
  const auto [name, kept] = GENERATE(table<std::string, std::vector<std::int64_t>>(
      {{"scaffold", {0, 3, 5}}, {"lbfgs", {0, 1, 2, 3, 4, 5}}}));
  const Problem problem = four_workers();
  const RunSummary all = iterate(problem, method_named(name), 5);
  const RunSummary some =
      run(problem, method_named(name), {.stop = {.iterations = 5}, .observe_every = 3});
  std::vector<std::int64_t> iterations;
  for (const TraceRow& row : some.trace) {
    iterations.push_back(row.iteration);
    CHECK(row.objective == all.trace[row.iteration].objective);
    CHECK(row.ledger.bytes == all.trace[row.iteration].ledger.bytes);
  }
  CHECK(iterations == kept);
}

TEST_CASE("an own ending keeps its step unless it is a failure, and the last iterate is measured") {
  const bool failed = GENERATE(false, true);
  const auto prepare = [&](Cluster&) -> Script {
    return [&](State& state) {
      state.w = state.w + 1;
      return state.iteration < 2 ? Step{} : Step::end("done", "", failed);
    };
  };
  const RunSummary summary = run(four_workers(), scripted(prepare), {.observe_every = 100});
  CHECK(summary.trace.size() == 2);
  CHECK(summary.ending.name() == "done");
  CHECK(summary.last.state.w[0].item<double>() == (failed ? 2 : 3));
  CHECK(summary.last.row.objective ==
        iterate(four_workers(), scripted(prepare), 9).last.row.objective);
}

TEST_CASE("the network model speeds up only the time within exchanges") {
  const NetworkOptions network{.compute_speedup = 4};
  CHECK(network.modelled_seconds(10, {.driver_seconds = 2}) == 4);
  // A method that never exchanges has all its time on the driver, its solves beside it included.
  const auto alone = [](Cluster& cluster) -> Script {
    return [&](State& state) {
      if (state.iteration == 0) {
        cluster.move_to(state.w);
        cluster.evaluate();
      }
      cluster.solve_beside_driver({.given = state.w.unsqueeze(0), .solve = [](LocalProblem&) {}});
      return Step{};
    };
  };
  const std::vector<TraceRow> rows =
      run(four_workers(), scripted(alone), {.stop = {.iterations = 2}, .network = network}).trace;
  CHECK(rows[1].network_seconds < rows[1].seconds);
  CHECK(rows[2].network_seconds.value_or(0) - rows[1].network_seconds.value_or(0) ==
        Approx(rows[2].seconds - rows[1].seconds));
}

}  // namespace
}  // namespace dingo::testing
