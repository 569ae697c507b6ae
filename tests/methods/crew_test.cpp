#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <set>
#include <vector>

#include "dingo/cluster/worker_state.h"
#include "dingo/core/random.h"
#include "dingo/derivatives/stored_rows.h"
#include "tests/support/problems.h"
#include "tests/support/scripted_method.h"

namespace dingo::testing {
namespace {

/// One iteration in which these workers, or all, run `work`.
std::pair<Replies, Ledger> asked(const Problem& problem, const Cluster::CrewWork& work,
                                 const Tensors& request = {},
                                 const std::vector<std::int64_t>& workers = {}) {
  Replies replies;
  const auto prepare = [&](Cluster& cluster) -> Script {
    return [&, task = cluster.add_crew_task(work)](State&) {
      replies = workers.empty() ? cluster.ask(task, request) : cluster.ask(task, request, workers);
      return Step{};
    };
  };
  const Ledger ledger = iterate(problem, scripted(prepare), 1).spent;
  return {replies, ledger};
}

at::Tensor numbers_of(const Crew& crew) {
  const at::Tensor numbers = at::empty({crew.size()}, at::kLong);
  for (std::int64_t i = 0; i < crew.size(); ++i) {
    numbers[i] = crew.worker(i);
  }
  return numbers;
}

Problem small_softmax(const std::string& path = "auto") {
  return problem_of(random_dataset(23, 4, 3, 0), "softmax", 5, 0.1, path);
}

TEST_CASE("each worker's own objective, at a point of its own, is that of its shard alone") {
  const std::string path = GENERATE("auto", "tensor", "autograd");
  const std::string model = GENERATE("softmax", "softplus-least-squares");
  const std::int64_t workers = GENERATE(1, 4);
  const std::int64_t rows = workers == 1 ? 30011 : 211;  // The threads share one large shard.
  Dataset data = random_dataset(rows, 11, 3, workers);
  data.train.weights = to_numbers(at::arange(rows).remainder(4));
  const Problem problem = problem_of(data, model, workers, 0.1, path);
  const std::int64_t d = problem.start.numel();
  const at::Tensor points = at::arange(workers * d, at::kDouble).sin().view({workers, d});
  const at::Tensor v = points.roll(1, 1);
  const auto [replies, ledger] = asked(problem, [&](Crew& crew, const Tensors&) -> Reply {
    const at::Tensor w = points.index_select(0, numbers_of(crew));
    const auto hessians = crew.hessians(w, 0.5);
    const auto [f, g] = crew.evaluate(w);
    return {gathered(f), gathered(crew.values(w)), gathered(g),
            gathered(hessians->times(v.index_select(0, numbers_of(crew)))),
            gathered(hessians->matrices())};
  });
  CAPTURE(path, model, workers);
  CHECK(ledger.hvps == workers * (1 + d));
  for (std::int64_t i = 0; i < workers; ++i) {
    const at::Tensor w = points[i];
    const double share = problem.train.share_of(i);
    const auto alone = autograd_derivatives(problem.model, one_shard(problem.train, i), 1 << 30);
    alone->move_to(w);
    const Evaluation loss = alone->here();
    const at::Tensor product = alone->hessian_products(v[i].unsqueeze(0))[0] / share + 0.6 * v[i];
    CHECK(relative_error(replies[0][i], loss.values[0] / share + 0.05 * w.dot(w)) < 1e-12);
    CHECK(relative_error(replies[1][i], replies[0][i]) < 1e-12);
    CHECK(relative_error(replies[2][i], loss.gradients[0] / share + 0.1 * w) < 1e-12);
    CHECK(relative_error(replies[3][i], product) < 1e-12);
    CHECK(relative_error(replies[4][i].mv(v[i]), product) < 1e-12);
  }
}

TEST_CASE("mini-batch gradients differ, are unbiased, and are the same on every path") {
  Dataset data = random_dataset(23, 4, 3, 0);
  data.train.weights = to_numbers(at::arange(23).remainder(3) + 1);
  const auto draws = [&](const std::string& path) {
    return asked(problem_of(data, "softmax", 2, 0.1, path),
                 [](Crew& crew, const Tensors& in) -> Reply {
                   Tensors all(300);
                   std::ranges::generate(all, [&] { return crew.batch_gradients(in[0], 0.5); });
                   return {gathered(at::stack(all, 1)), gathered(crew.gradients(in[0]))};
                 },
                 {at::arange(8).cos()})
        .first;
  };
  const Replies tuned = draws("auto");
  CHECK(relative_error(tuned[0].select(1, 0), tuned[1]) > 0.2);
  CHECK(relative_error(tuned[0].mean(1), tuned[1]) < 0.08);
  for (const char* path : {"tensor", "autograd"}) {
    CHECK(relative_error(draws(path)[0], tuned[0]) < 1e-12);
  }
}

TEST_CASE("replies of any shape are averaged, summed or gathered, and cost what they would") {
  const Problem problem = small_softmax(GENERATE("auto", "tensor", "autograd"));
  const Tensors request{at::ones({3, 2}, at::kFloat), at::eye(9, at::kDouble).to_sparse(),
                        at::zeros({0})};
  const auto [replies, ledger] =
      asked(problem,
            [](Crew& crew, const Tensors& in) -> Reply {
              const at::Tensor k = numbers_of(crew);
              Tensors ragged;
              for (std::int64_t i = 0; i < crew.size(); ++i) {
                ragged.push_back(at::arange(crew.worker(i), at::kShort));
              }
              const at::Tensor below = at::arange(9).lt(k.unsqueeze(1));
              return {averaged(k.view({-1, 1, 1}) * in[0]), summed(k), gathered(ragged),
                      summed(below), summed((below * in[1].diagonal()).to_sparse())};
            },
            request, {4, 1, 2});

  CHECK(replies.workers == std::vector<std::int64_t>({1, 2, 4}));
  CHECK(replies.share == Approx(14.0 / 23));
  CHECK(at::allclose(replies[0], at::full({3, 2}, (5 * 1 + 5 * 2 + 4 * 4) / 14.0, at::kDouble)));
  CHECK(replies[1].item<std::int64_t>() == 7);
  CHECK(replies.each(2)[2].equal(at::arange(4, at::kShort)));
  CHECK_THROWS_WITH(replies[2], Catch::Contains("each(2)"));
  CHECK(replies[3].equal(at::tensor({3, 2, 1, 1, 0, 0, 0, 0, 0}, at::kLong)));
  CHECK(replies[4].equal(replies[3].to(at::kDouble)));
  const std::int64_t down = 6 * 4 + 9 * (8 + 4);
  const auto up = [](std::int64_t k) { return 6 * 4 + 8 + 2 * k + 2 + k * (8 + 4); };
  CHECK(ledger.rounds == 2);
  CHECK(ledger.bytes == 3 * down + up(1) + up(2) + up(4));
  CHECK(ledger.link_bytes == down + up(4));
}

TEST_CASE("a task that would be silently wrong is refused") {
  const Problem problem = small_softmax("autograd");
  const auto refusal = [&](const Cluster::CrewWork& work,
                           const std::vector<std::int64_t>& workers = {}) {
    asked(problem, work, {at::zeros({8})}, workers);
  };
  const auto silent = [](Crew&, const Tensors&) { return Reply(); };
  CHECK_NOTHROW(refusal(silent));
  CHECK_THROWS_WITH(refusal(silent, {5}), Catch::Contains("no worker 5"));
  CHECK_THROWS_WITH(refusal(silent, {1, 1}), Catch::Contains("twice"));
  const auto [work, fragment] = GENERATE(table<Cluster::CrewWork, std::string>(
      {{[](Crew&, const Tensors& in) -> Reply { return {averaged(in[0])}; },
        "first dimension of 1"},
       {[](Crew&, const Tensors& in) -> Reply { return {averaged(in[0].add_(1).unsqueeze(0))}; },
        "in place"},
       {[](Crew& crew, const Tensors&) -> Reply {
          return {summed(at::ones({1, crew.worker(0) + 1}))};
        },
        "gathered but not added"},
       {[](Crew& crew, const Tensors&) -> Reply { return {summed(crew.point())}; }, "move_to"},
       {[](Crew& crew, const Tensors&) -> Reply { return {summed(crew.values(at::ones({7})))}; },
        "must have 8 numbers"}}));
  CHECK_THROWS_WITH(refusal(work), Catch::Contains(fragment));
}

TEST_CASE("state stays with its worker through partial participation and a snapshot") {
  const Problem problem = small_softmax(GENERATE("auto", "tensor", "autograd"));
  const at::Tensor expected = at::zeros({5}, at::kDouble);
  const auto counting = scripted([&](Cluster& cluster) -> Script {
    const Slot now = cluster.add_state("now", {});
    const Slot before = cluster.add_state("before", {});
    const CrewTask task = cluster.add_crew_task([=](Crew& crew, const Tensors&) {
      crew.state(before) = crew.state(now);
      crew.state(now) = crew.state(now) + 1;
      return Reply();
    });
    return [&, task](State&) {
      const Replies replies = cluster.ask(task, {}, cluster.participants(0.5));
      CHECK(replies.workers.size() == 3);
      for (const std::int64_t worker : replies.workers) {
        expected[worker] += 1;
      }
      return Step{};
    };
  });
  RunOptions options{.stop = {.iterations = 9}, .resume = iterate(problem, counting, 4).last};
  const Snapshot last = run(problem, counting, options).last;
  CHECK(last.workers.at("now").equal(expected));
  CHECK(last.workers.at("before").equal(expected - 1));
  CHECK(expected.max().item<double>() < 9);
  options.resume = Snapshot{last.state, last.row};
  CHECK_THROWS_WITH(run(problem, counting, options),
                    Catch::Contains("does not hold the workers' state 'now'"));
}

TEST_CASE("two slots can swap their contents, detached or not") {
  const Problem problem = small_softmax(GENERATE("auto", "autograd"));
  const bool detached = GENERATE(false, true);
  const auto swapping = scripted([&](Cluster& cluster) -> Script {
    const Slot one = cluster.add_state("one", {});
    const Slot two = cluster.add_state("two", {});
    const CrewTask task = cluster.add_crew_task([=](Crew& crew, const Tensors&) {
      const at::Tensor first = crew.state(one).add_(1);
      const at::Tensor second = crew.state(two).add_(2);
      crew.state(one) = detached ? second.tensor_data() : second;
      crew.state(two) = detached ? first.tensor_data() : first;
      return Reply();
    });
    return [&, task](State&) {
      cluster.ask(task, {});
      return Step{};
    };
  });
  const Snapshot last = iterate(problem, swapping, 1).last;
  CHECK(last.workers.at("one").eq(2).all().item<bool>());
  CHECK(last.workers.at("two").eq(1).all().item<bool>());
}

TEST_CASE("the room for state counts working space and each copy for a checkpoint") {
  const Problem problem = small_softmax("auto");
  const int copies = GENERATE(0, 1, 2);
  Channel channel(*problem.transport, problem.start);
  WorkerState state(problem, channel);
  state.expect_copies(copies);
  // A terabyte for each of 5 workers, and for each of 12 working copies.
  CHECK_THROWS_WITH(state.add("huge", {125'000'000'000}),
                    Catch::Contains(text("This rank needs ", 17 + 5 * copies, " TB")));
}

TEST_CASE("state that will not fit is refused with its size") {
  const Problem problem = problem_of(random_dataset(4, 2000000, 2, 0), "logistic", 4, 0.1);
  CHECK_THROWS_WITH(iterate(problem, method_named("fednl"), 1),
                    Catch::Contains("32 TB for each of 4 workers, 128 TB in all"));
}

TEST_CASE("streams differ by purpose, iteration and worker, and the driver can follow a worker's") {
  std::set<std::uint64_t> seen;
  iterate(small_softmax(), scripted([&](Cluster& cluster) -> Script {
            const CrewTask task = cluster.add_crew_task([&](Crew& crew, const Tensors&) {
              for (std::int64_t i = 0; i < crew.size(); ++i) {
                CHECK(crew.random("ab", i).next() == cluster.random("ab", crew.worker(i)).next());
                seen.insert({crew.random("ab", i).next(), crew.random("ba", i).next()});
              }
              return Reply();
            });
            return [&, task](State&) {
              seen.insert(cluster.random("ab").next());
              cluster.ask(task);
              return Step{};
            };
          }),
          3);
  CHECK(seen.size() == std::size_t{3} * (1 + 2 * 5));
}

}  // namespace
}  // namespace dingo::testing
