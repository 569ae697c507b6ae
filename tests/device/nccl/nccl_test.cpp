// The NCCL transport's own code, on stand-ins for NCCL and for the GPU. Catch's assertions belong
// to the main thread, so the ranks only throw.

#include <ATen/ATen.h>
#include <c10/util/ScopeExit.h>

#include <catch2/catch.hpp>
#include <latch>
#include <mutex>

#include "dingo/core/names.h"
#include "tests/device/fake_device.h"
#include "tests/device/nccl/copies.h"
#include "tests/device/nccl/fabric.h"
#include "tests/device/nccl/thread_ranks.h"
#include "tests/device/scenarios.h"
#include "tests/support/problems.h"
#include "tests/transport/exchanges.h"

namespace dingo::testing {
namespace {

using Catch::Contains;

std::shared_ptr<Transport> connect(const ThreadRank& rank, const std::string& copy = "intact") {
  return nccl_copies().at(copy)(rank.host, rank.deadline, fake_device(), ". Some advice");
}

std::string suite_faults(const std::string& copy, int ranks) {
  const auto suite = [&](const ThreadRank& rank) {
    const auto transport = connect(rank, copy);
    for (const at::Device device : {fake_device(), at::Device(at::kCPU)}) {
      if (const Faults faults = transport_faults(*transport, device, 1001); !faults.empty()) {
        throw std::runtime_error(join(faults));
      }
    }
  };
  return join(on_thread_ranks(ranks, suite), "");
}

at::Tensor there(std::int64_t count, at::ScalarType type = at::kFloat) {
  return at::ones({count}, at::device(fake_device()).dtype(type));
}

TEST_CASE("The NCCL transport passes the transports' suite, and shuts down in order") {
  const int ranks = GENERATE(1, 2, 3);
  CHECK(suite_faults("intact", ranks).empty());
  const FabricTally tally = fabric_tally();
  CHECK(tally.transfers >= 30);
  CHECK(tally.destroyed == ranks);
  CHECK(tally.aborted == 0);
}

TEST_CASE("The transports' suite finds each fault that is planted in the NCCL transport") {
  const std::map<std::string, std::string> symptoms{{"intact", ""},
                                                    {"ignores_the_stream", "of 1 x float"},
                                                    {"keeps_the_id", "ids differ"},
                                                    {"mistakes_a_type", "of 14 x double"}};
  for (const auto& [copy, make] : nccl_copies()) {
    CAPTURE(copy);
    CHECK_THAT(suite_faults(copy, 2), Contains(symptoms.at(copy)));
  }
}

TEST_CASE("Calls that do not match fail on every rank, and end the use of NCCL") {
  using Calls = std::function<void(Transport&)>;
  const Calls calls = GENERATE(
      as<Calls>(), [](Transport& ranks) { ranks.broadcast(there(3 + ranks.rank())); },
      [](Transport& ranks) { ranks.reduce(there(3, ranks.rank() == 0 ? at::kFloat : at::kInt)); },
      [](Transport& ranks) {
        ranks.rank() == 0 ? ranks.reduce(there(3)) : ranks.broadcast(there(3));
      },
      [](Transport& ranks) {
        ranks.rank() == 0 ? ranks.send(there(3), 1) : ranks.receive(there(2), 0);
      });
  std::vector<std::string> first(2);
  const std::vector<std::string> second = on_thread_ranks(2, [&](const ThreadRank& rank) {
    const auto transport = connect(rank);
    try {
      calls(*transport);
    } catch (const std::runtime_error& error) {
      first[rank.number] = error.what();
    }
    transport->broadcast(there(3));
  });
  for (const int rank : {0, 1}) {
    CHECK_THAT(first[rank],
               Contains("NCCL failed: invalid usage") && Contains("differ. Some advice"));
    CHECK_THAT(second[rank], Contains("an earlier exchange"));
  }
  CHECK(fabric_tally().aborted == 2);
}

TEST_CASE("A rank that loses its peer in an exchange aborts NCCL and says why") {
  const bool noticed = GENERATE(true, false);
  std::latch connected(2);
  std::latch given_up(1);
  std::string message;
  on_thread_ranks(2, [&](const ThreadRank& rank) {
    const auto transport = connect(rank);
    connected.arrive_and_wait();
    if (rank.number == 1) {
      if (!noticed) {
        given_up.wait();
      }
      throw std::runtime_error("gone");
    }
    rank.deadline->set_seconds(noticed ? 120 : 0.05);
    try {
      transport->reduce(there(3));
    } catch (const std::runtime_error& error) {
      message = error.what();
    }
    given_up.count_down();
  });
  CHECK_THAT(message,
             Contains(noticed ? "remote process exited" : "timed out after 0.05 s in a reduce"));
  CHECK(fabric_tally().aborted == 1);
  CHECK(fabric_tally().destroyed == 0);
}

TEST_CASE("NCCL is refused a tensor that it would misread") {
  const auto error_for = [](const at::Tensor& tensor) {
    return on_thread_ranks(1, [&](const ThreadRank& rank) { connect(rank)->reduce(tensor); })[0];
  };
  CHECK_THAT(error_for(there(6).view({2, 3}).t()), Contains("needs a contiguous tensor"));
  CHECK_THAT(error_for(at::empty({2}, at::kMeta)), Contains("needs a contiguous tensor on fake"));
  CHECK_THAT(error_for(there(2, at::kHalf)), Contains("cannot carry"));
}

TEST_CASE("Every method gives the CPU's iterates on ranks that talk by NCCL") {
  const auto [model, topology] = GENERATE(table<std::string, std::string>(
      {{"softmax", "auto"}, {"softmax", "star"}, {"terms", "auto"}}));
  const Scenario scenario{model, 5};
  const std::vector<std::string> names = methods_for(scenario.on(at::kCPU));
  std::map<std::string, at::Tensor> weights;
  std::string taken;
  std::mutex generator;
  const RunOptions options{.stop = {.iterations = 2}, .topology = topology};
  const std::vector<std::string> errors = on_thread_ranks(2, [&](const ThreadRank& rank) {
    const auto transport = connect(rank);
    // Terms draw nothing from it, and their ranks wait for each other.
    auto seeding =
        scenario.model == "terms" ? std::unique_lock<std::mutex>() : std::unique_lock(generator);
    const Problem problem = scenario.on(fake_device(), transport);
    seeding = {};
    for (const std::string& name : names) {
      const RunSummary summary = run(problem, brief_method(name), options);
      if (rank.number == 0) {
        taken = summary.last.carried.topology;
        weights[name] = summary.last.state.w.cpu();
      }
    }
  });
  REQUIRE(join(errors, "").empty());
  CHECK(taken == (topology == "star" ? "star" : "collective"));
  CHECK(fabric_tally().transfers > 4 * std::ssize(names));
  const Problem host = scenario.on(at::kCPU);
  for (const std::string& name : names) {
    CAPTURE(name);
    CHECK(relative_error(weights[name], iterate(host, brief_method(name), 2).last.state.w) < 1e-7);
  }
}

}  // namespace
}  // namespace dingo::testing
