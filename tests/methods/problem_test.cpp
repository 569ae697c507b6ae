#include <ATen/ATen.h>

#include <algorithm>
#include <catch2/catch.hpp>
#include <limits>
#include <numeric>
#include <set>

#include "dingo/core/random.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

using Catch::Contains;

double mean_classes_per_worker(const Partition& partition, const std::vector<double>& labels) {
  double total = 0;
  for (std::size_t i = 0; i + 1 < partition.offsets.size(); ++i) {
    std::set<double> seen;
    for (auto at = partition.offsets[i]; at < partition.offsets[i + 1]; ++at) {
      seen.insert(labels[partition.order[at]]);
    }
    total += static_cast<double>(seen.size());
  }
  return total / static_cast<double>(partition.offsets.size() - 1);
}

TEST_CASE("every partition gives each row to one worker, the first workers one row more") {
  const std::string kind = GENERATE("random", "contiguous", "by-label", "dirichlet");
  for (std::int64_t seed = 0; seed < 30; ++seed) {
    Random random(seed, Draw::check);
    const std::int64_t rows = 1 + random.below(80);
    const std::int64_t workers = 1 + random.below(rows);
    const std::vector<double> labels = random_dataset(rows, 1, 4, seed).train.labels;
    Partition partition = partition_rows(rows, labels, {workers, kind, 1e-3}, seed);
    for (std::int64_t i = 0; i < workers; ++i) {
      REQUIRE(partition.offsets[i + 1] - partition.offsets[i] ==
              rows / workers + (i < rows % workers ? 1 : 0));
    }
    std::vector<std::int64_t> all(rows);
    std::iota(all.begin(), all.end(), 0);
    std::ranges::sort(partition.order);
    REQUIRE(partition.order == all);
  }
}

TEST_CASE("partitions differ in how they mix the classes") {
  const std::vector<double> labels = random_dataset(2000, 1, 10, 0).train.labels;
  const auto mixing = [&](const PartitionOptions& options) {
    return mean_classes_per_worker(partition_rows(2000, labels, options, 0), labels);
  };
  CHECK(mixing({20, "by-label"}) == 1);
  CHECK(mixing({20, "dirichlet", 0.01}) < 3);
  CHECK(mixing({20, "dirichlet", 100}) > 9);
  CHECK(mixing({20, "random"}) > 9.9);
  CHECK(partition_rows(2000, labels, {}, 0).order != partition_rows(2000, labels, {}, 1).order);
}

TEST_CASE("the objective depends on neither the workers nor the partition") {
  const Dataset data = random_dataset(53, 4, 3, 0);
  const auto newton = [&](const PartitionOptions& cluster) {
    const Problem problem =
        make_problem(data, model_named("softmax"), {.dtype = at::kDouble, .cluster = cluster});
    CHECK(problem.l2 == 1.0 / 53);
    return iterate(problem, method_named("disco"), 2).last.row.objective;
  };
  CHECK(newton({GENERATE(5, 53), GENERATE("random", "by-label", "dirichlet")}) ==
        Approx(newton({1})).epsilon(1e-10));
}

TEST_CASE("every method repeats bit for bit, and continues from a snapshot to the same end") {
  const Problem problem = make_problem(random_dataset(3001, 60, 4, 0), model_named("softmax"),
                                       {.cluster = {.workers = 5}});
  for (const std::string& name : methods_for(problem)) {
    CAPTURE(name);
    const RunSummary whole = iterate(problem, method_named(name), 3);
    RunOptions options;
    options.stop.iterations = 3;
    options.stop.gradient_norm = 0;
    options.resume = iterate(problem, method_named(name), 1).last;
    const RunSummary resumed = run(problem, method_named(name), options);
    CHECK(resumed.last.state.w.equal(whole.last.state.w));
    CHECK(resumed.last.row.ledger.bytes == whole.last.row.ledger.bytes);
    CHECK(resumed.last.row.ledger.hvps == whole.last.row.ledger.hvps);
  }
}

TEST_CASE("the first stopping rule that is met ends the run") {
  const Problem problem = problem_of(random_dataset(40, 3, 3, 0), "softmax", 2, 0.1);
  const auto sgd = [&](const RunOptions& options) {
    return run(problem, method_named("sync-sgd"), options);
  };
  CHECK(sgd({}).last.row.ledger.rounds == 500);
  CHECK(sgd({.stop = {.rounds = 5, .iterations = 9}}).last.row.iteration == 3);
  CHECK(sgd({.stop = {.seconds = 0}}).ending.reason == Reason::seconds);
  CHECK(sgd({.stop = {.gradient_norm = 10}}).ending.reason == Reason::gradient_norm);
  CHECK(sgd({.interrupted = [] { return true; }}).ending.reason == Reason::interrupted);
  const RunSummary modelled =
      sgd({.stop = {.network_seconds = 5e3}, .network = NetworkOptions{.latency_ms = 1e6}});
  CHECK(modelled.last.row.iteration == 3);
}

TEST_CASE("the network model adds latency and transfer time to the measured time") {
  const NetworkOptions network{.latency_ms = 100, .bandwidth_mbps = 8, .compute_speedup = 4};
  CHECK(network.modelled_seconds(2, {.rounds = 10, .bytes = 9'000'000, .link_bytes = 3'000'000}) ==
        Approx(0.5 + 1 + 3));
}

TEST_CASE("test accuracy is the share of test rows classified correctly") {
  Dataset data;
  data.train = make_table(at::eye(3), at::tensor({7.0, -1.0, 2.5}));
  data.test =
      make_table(at::eye(3).repeat({2, 1}).narrow(0, 0, 4), at::tensor({7.0, -1.0, 2.5, 2.5}));
  const Problem problem =
      problem_of(data, "softmax", 3, 1e-3, GENERATE("auto", "autograd", "tensor"));
  CHECK(iterate(problem, method_named("lbfgs"), 20).last.row.test_accuracy == 0.75);
}

TEST_CASE("data that does not fit the problem is refused with the cause") {
  Dataset data = random_dataset(6, 2, 2, 0);
  CHECK_THROWS_WITH(problem_of(data, "softmax", 7, 0), Contains("only 6 training rows"));
  CHECK_THROWS_WITH(problem_of(random_dataset(6, 2, 1, 0), "softmax", 2, 0),
                    Contains("two classes"));
  data.test = make_table(at::ones({2, 2}), at::tensor({1.0, 5.0}));
  CHECK_THROWS_WITH(problem_of(data, "softmax", 2, 0), Contains("test row 2 has the label 5"));
  data.test = make_table(at::ones({2, 3}), at::ones({2}));
  CHECK_THROWS_WITH(problem_of(data, "softmax", 2, 0), Contains("rows of 2 features"));
  CHECK_THROWS_WITH(make_table(at::full({2, 2}, std::numeric_limits<double>::quiet_NaN())),
                    Contains("NaN"));
}

}  // namespace
}  // namespace dingo::testing
