// What the ledger counts is what the transport carries. Rank 0 makes the checks.

#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <map>
#include <numeric>
#include <stdexcept>

#include "dingo/cluster/topology.h"
#include "dingo/core/error.h"
#include "tests/support/problems.h"
#include "tests/support/scripted_method.h"
#include "tests/transport/recording.h"
#include "tests/transport/world.h"

namespace dingo::testing {
namespace {

using Calls = std::vector<BareTransport::Call>;

constexpr std::int64_t weights = 300;
constexpr std::int64_t most_framing = 100;  // In a frame, beside what the ledger counts.

/// With `each` workers for each rank of the world.
Problem on_ranks(std::shared_ptr<Transport> transport, std::int64_t each = 1, bool tested = false) {
  const std::int64_t workers = each * world().size();
  Dataset data = random_dataset(20 * workers + 1, weights, 2, 0);
  if (tested) {
    data.test = data.train;
  }
  return make_problem(data, model_named(tested ? "logistic" : "least-squares"),
                      {.objective = {.l2 = 0.1}, .cluster = {.workers = workers}},
                      std::move(transport));
}

std::shared_ptr<RecordingTransport> recording() {
  return std::make_shared<RecordingTransport>(world().transport(at::kCPU));
}

/// Moves the calls that the method's steps make from the transport's list into `made`.
MethodRegistry::Factory watched(const MethodRegistry::Factory& make, BareTransport& transport,
                                Calls& made) {
  return scripted([&, make](Cluster& cluster) -> Script {
    return [&, method = make(cluster)](State& state) {
      Calls others = std::exchange(transport.calls, {});
      Step step = method->step(state);
      std::ranges::move(std::exchange(transport.calls, others), std::back_inserter(made));
      return step;
    };
  });
}

std::int64_t bytes_in(const Calls& calls, const std::string& kind) {
  return std::accumulate(calls.begin(), calls.end(), std::int64_t{0}, [&](auto sum, auto& call) {
    return sum + (call.kind == kind ? call.bytes : 0);
  });
}

void check_size(const Calls& calls, const std::string& kind, std::int64_t counted) {
  CAPTURE(kind);
  const auto frames = std::ranges::count(calls, kind, &BareTransport::Call::kind);
  CHECK(bytes_in(calls, kind) >= counted);
  CHECK(bytes_in(calls, kind) <= counted + frames * most_framing);
}

TEST_CASE("Every method's exchange is one frame each way for each rank, as counted", "[ranks]") {
  const auto transport = recording();
  const Problem problem = on_ranks(transport);
  const std::int64_t ranks = world().size();
  REQUIRE(methods_for(problem) == methods().names());
  for (const std::string& name : methods().names()) {
    CAPTURE(name);
    Calls made;
    const RunSummary summary = run(problem, watched(brief_method(name), *transport, made),
                                   {.stop = {.iterations = 3}, .topology = "star"});
    if (world().rank() > 0) {
      continue;
    }
    std::map<std::pair<std::string, int>, std::int64_t> counts;
    for (const BareTransport::Call& call : made) {
      ++counts[{call.kind, call.peer}];
    }
    CHECK(std::ssize(counts) == 2 * (ranks - 1));
    for (int rank = 1; rank < ranks; ++rank) {
      CHECK(counts[{"frame to", rank}] == summary.spent.rounds / 2);
      CHECK(counts[{"frame from", rank}] == summary.spent.rounds / 2);
    }

    // The first worker is beside the driver. Asynchronous SGD asks one worker in each iteration.
    std::int64_t remote = name == "async-sgd" ? 0 : ranks - 1;
    for (std::int64_t iteration = 0; name == "async-sgd" && iteration < 3; ++iteration) {
      remote += Random(0, Draw::arrival, iteration).below(ranks) > 0 ? 1 : 0;
    }
    const std::int64_t all = name == "async-sgd" ? 3 : ranks;
    const std::int64_t up = summary.spent.bytes_up.value_or(0);
    check_size(made, "frame from", up * remote / all);
    check_size(made, "frame to", (summary.spent.bytes - up) * remote / all);
    CHECK(summary.last.carried.messages == std::ssize(made));
    CHECK(summary.last.carried.bytes == bytes_in(made, "frame to") + bytes_in(made, "frame from"));
  }
}

TEST_CASE("A line of the trace costs one exchange, or none if the method has paid", "[ranks]") {
  // Beside the start's line: the method, observe_every, a test set, and the lines' exchanges.
  const auto [name, every, tested, exchanges] =
      GENERATE(table<std::string, int, bool, int>({{"dingo", 1, false, 4},
                                                   {"dingo", 3, true, 2},
                                                   {"scaffold", 100, false, 1},
                                                   {"lbfgs", 1, false, 0},
                                                   {"lbfgs", 1, true, 4},
                                                   {"lbfgs", 100, true, 1},
                                                   {"subspace-newton", 1, false, 0}}));
  CAPTURE(name, every, tested);
  const auto transport = recording();
  const Problem problem = on_ranks(transport, 2, tested);
  Calls made;
  const RunSummary summary =
      run(problem, watched(brief_method(name), *transport, made),
          {.stop = {.iterations = 4}, .observe_every = every, .keeps_workers = false});
  if (world().rank() == 0) {
    // The opening and the start's line are exchanges too, and the closing has no answer.
    CHECK(std::ssize(transport->calls) == (world().size() - 1) * (2 * (exchanges + 2) + 1));
    CHECK(summary.last.carried.other_messages == std::ssize(transport->calls));
    CHECK(summary.last.row.test_accuracy.has_value() == tested);
  }
}

TEST_CASE("Sparse and narrow messages travel small, and arrive whole", "[ranks]") {
  const std::int64_t each = GENERATE(1, 3);
  const auto transport = recording();
  const Problem problem = on_ranks(transport, each);
  const auto reply_to = [](Crew& crew, const Tensors& in) {
    const at::Tensor g = crew.gradients(in[0]) * in[1];
    const at::Tensor largest = std::get<1>(g.abs().topk(2));
    const at::Tensor few = at::zeros_like(g).scatter(1, largest, g.gather(1, largest)).to_sparse();
    return Reply{averaged(few), gathered(few), averaged(g > 0), summed(g > 0),
                 summed(g.sign().to(at::kChar))};
  };
  const auto thrifty = scripted([&](Cluster& cluster) -> Script {
    return [&, task = cluster.add_crew_task(reply_to)](State& state) {
      const at::Tensor index = at::arange(weights);
      const Replies replies =
          cluster.ask(task, {index.eq(7).to(at::kFloat).to_sparse(), index.remainder(3) > 0});
      for (std::size_t k = 0; k < replies.parts.size(); ++k) {
        state.tensors[text(k)] = replies[k];
      }
      return Step{};
    };
  });
  Calls made;
  const RunSummary summary = iterate(problem, watched(thrifty, *transport, made), 1);
  if (world().rank() > 0) {
    return;
  }
  const std::int64_t others = world().size() - 1;
  check_size(made, "frame to", others * (8 + 38));
  CHECK(bytes_in(made, "frame from") <= others * (each * (16 + 16 + 38 + 38 + 300) + 200));
  const RunSummary alone = iterate(on_ranks(in_process_transport(), each), thrifty, 1);
  CHECK(summary.spent.bytes == alone.spent.bytes);
  for (const auto& [part, expected] : alone.last.state.tensors) {
    const at::Tensor& found = summary.last.state.tensors.at(part);
    CHECK(found.dtype() == expected.dtype());
    CHECK(relative_error(found, expected.to(at::kDouble)) < 1e-6);
  }
}

TEST_CASE("The topologies and a user's own transport give the same iterates", "[ranks]") {
  const std::string topology = GENERATE("star", "collective");
  const auto transport = std::make_shared<BareTransport>(world().transport(at::kCPU));
  const Problem problem = on_ranks(transport, 2);
  const Problem alone = on_ranks(in_process_transport(), 2);
  for (const std::string name : {"giant", "async-sgd", "scaffold", "fednl", "gauss-newton"}) {
    CAPTURE(topology, name);
    Calls made;
    const RunSummary summary = run(problem, watched(brief_method(name), *transport, made),
                                   {.stop = {.iterations = 2}, .topology = topology});
    if (world().rank() > 0) {
      continue;
    }
    const RunSummary expected = iterate(alone, brief_method(name), 2);
    CHECK(relative_error(summary.last.state.w, expected.last.state.w.to(at::kDouble)) < 1e-4);
    const bool collective = topology == "collective" && world().size() > 1 && name != "async-sgd";
    CHECK((bytes_in(made, "broadcast") > 0) == collective);
    if (name == "scaffold") {
      CHECK(bytes_in(made, "reduce") == (collective ? weights * 4 * 2 * 2 : 0));
    }
  }
}

TEST_CASE("After a failure on any rank, the next exchange is sound", "[ranks]") {
  const std::string topology = GENERATE("star", "collective");
  const Problem problem = on_ranks(world().transport(at::kCPU), 2);
  const auto catching = scripted([](Cluster& cluster) -> Script {
    const Task task = cluster.add_task([](Workers& workers, const Message& in) {
      if (in.numbers[0] == world().rank() || in.numbers[0] < 0) {
        throw InputError("no");
      }
      return workers.value_and_gradient();
    });
    return [&cluster, task](State& state) {
      cluster.move_to(state.w);
      const ValueAndGradient before = cluster.evaluate();
      for (int rank = -1; rank < world().size(); ++rank) {
        const Message request{{}, {static_cast<double>(rank)}};
        const auto cause = Catch::Message(rank > 0 ? text("on rank ", rank, ": no") : "no");
        CHECK_THROWS_MATCHES(cluster.exchange(task, request), InputError, cause);
        CHECK_THROWS_MATCHES(cluster.exchange_with(2 * std::max(rank, 0) + 1, task, request),
                             InputError, cause);
        const ValueAndGradient after = cluster.evaluate();
        CHECK(after.value == before.value);
        CHECK(after.gradient.equal(before.gradient));
      }
      cluster.exchange(task, {{}, {static_cast<double>(world().size() - 1)}});
      return Step{};
    };
  });
  CHECK_THROWS_WITH(run(problem, catching, {.topology = topology}), Catch::EndsWith("no"));
}

TEST_CASE("A reply that cannot be written is a failure like any other", "[ranks]") {
  const auto unwritable = scripted([](Cluster& cluster) -> Script {
    const Task task = cluster.add_task([](Workers&, const Message&) {
      return Message{world().rank() == 1 ? at::empty({3}, at::kMeta) : at::zeros({3})};
    });
    return [&cluster, task](State& state) {
      if (world().size() > 1) {
        CHECK_THROWS_WITH(cluster.exchange(task), Catch::StartsWith("on rank 1: "));
      }
      cluster.move_to(state.w);
      state.w = state.w - 0.01 * cluster.evaluate().gradient;
      return Step{};
    };
  });
  const RunSummary summary = iterate(on_ranks(world().transport(at::kCPU)), unwritable, 2);
  CHECK(summary.ending.reason == Reason::iterations);
}

TEST_CASE("A signal to one rank ends a run that has no lines", "[ranks]") {
  int polls = 0;
  const auto interrupted = [&] { return world().rank() == world().size() - 1 && ++polls > 5; };
  const RunSummary summary =
      run(on_ranks(world().transport(at::kCPU)), method_named("async-sgd"),
          {.stop = {.iterations = 100}, .interrupted = interrupted, .observe_every = 1000});
  CHECK(summary.ending.reason == Reason::interrupted);
  CHECK(summary.last.row.iteration < 10);
}

TEST_CASE("auto takes a star on slow links, and collectives for GPUs that share a host") {
  CHECK(!uses_collectives("auto", {.ranks = 5, .hosts = 5, .vector_bytes = 110'000}));
  CHECK(!uses_collectives("auto", {.ranks = 5, .hosts = 5, .on_gpus = true, .vector_bytes = 8}));
  CHECK(!uses_collectives("auto", {.ranks = 2, .hosts = 1, .vector_bytes = 1'000'000'000}));
  CHECK(uses_collectives("auto", {.ranks = 2, .hosts = 1, .on_gpus = true, .vector_bytes = 8}));
  CHECK(uses_collectives("auto", {.ranks = 16, .hosts = 1, .vector_bytes = 28'000}));
  CHECK(uses_collectives("auto", {.ranks = 128, .hosts = 128, .vector_bytes = 110'000}));
  CHECK_THROWS_WITH(uses_collectives("ring", {}), Catch::Contains("auto, star or collective"));
}

}  // namespace
}  // namespace dingo::testing
