// The GPU's code, on a device that stands in for one.

#include <ATen/ATen.h>
#include <ATen/record_function.h>
#include <torch/csrc/jit/api/module.h>
#include <torch/csrc/jit/ir/ir.h>

#include <catch2/catch.hpp>
#include <iostream>
#include <string>

#include "dingo/core/names.h"
#include "dingo/libtorch/script_graphs.h"
#include "dingo/placement/gpu_support.h"
#include "dingo/run/standard_errors.h"
#include "tests/device/fake_device.h"
#include "tests/device/scenarios.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

thread_local int depth = 0;
thread_local std::int64_t dispatched = 0;

/// The operations that our code asks for; those within LibTorch's CPU kernels do not count.
std::int64_t operations_in(const std::function<void()>& body) {
  const auto handle = at::addThreadLocalCallback(at::RecordFunctionCallback(
      [](const at::RecordFunction&) -> std::unique_ptr<at::ObserverContext> {
        dispatched += depth++ == 0 ? 1 : 0;
        return nullptr;
      },
      [](const at::RecordFunction&, at::ObserverContext*) { --depth; }));
  dispatched = 0;
  body();
  at::removeCallback(handle);
  return dispatched;
}

TEST_CASE("1,000 workers dispatch at most 3 times the operations of 10") {
  // With 8 features the small shards work in the full space, and with 40 in their rows' span.
  const Dataset data = random_dataset(4321, GENERATE(8, 40), 4, 0);
  const std::string name = GENERATE("dingo", "giant", "dino", "inexact-dane", "scaffold");
  // Both counts of workers then take the same number of Krylov steps.
  const Settings settings = name == "inexact-dane" || name == "scaffold"
                                ? Settings{}
                                : Settings{{"solver.iterations", 10}, {"solver.tolerance", 0}};
  const auto count = [&](std::int64_t workers) {
    const Problem problem = problem_of(data, "softmax", workers, 1e-2, "tensor");
    return operations_in([&] { iterate(problem, method_named(name, settings), 1); });
  };
  const std::int64_t few = count(10);
  CAPTURE(name, data.train.width());
  CHECK(few > 300);
  CHECK(count(1000) <= 3 * few);
}

TEST_CASE(
    "the host waits once for a Krylov step of all the workers, and never for a local gradient "
    "step") {
  const Problem problem =
      Scenario{
          .model = "softmax", .workers = GENERATE(3, 40), .rows = 403, .features = 80, .classes = 4}
          .on(fake_device());
  const auto waits = [&](const std::string& name, Settings settings) {
    if (name == "giant") {
      settings["schedule"] = "paper";  // Its line search is then one exchange, whatever the step.
    }
    const std::int64_t before = device_waits();
    const RunSummary summary = iterate(problem, method_named(name, settings), 1);
    // Each step size that the driver tries is a wait too.
    const double halvings = -std::log2(summary.last.row.step_size.value_or(1));
    return device_waits() - before - (name == "dingo" ? std::lround(halvings) : 0);
  };
  for (const std::string name : {"dingo", "giant", "dino"}) {
    CAPTURE(name);
    CHECK(waits(name, {{"solver.iterations", 7}, {"solver.tolerance", 0}}) -
              waits(name, {{"solver.iterations", 3}, {"solver.tolerance", 0}}) ==
          4);
  }
  CHECK(waits("inexact-dane", {{"steps", 9}}) == waits("inexact-dane", {{"steps", 2}}));
  CHECK(waits("scaffold", {{"steps", 9}}) == waits("scaffold", {{"steps", 2}}));
}

TEST_CASE("every method keeps to its device and gives the CPU's iterates") {
  const at::Tensor there = at::ones({2}, fake_device());
  REQUIRE_THROWS(there + at::ones({2}));
  const Scenario scenario = GENERATE(from_range(device_scenarios()));
  const Problem host = scenario.on(at::kCPU);
  const Problem device = scenario.on(fake_device());
  for (const std::string& name : methods_for(host)) {
    CAPTURE(scenario.model, scenario.workers, scenario.sparse, scenario.weighted, name);
    const RunSummary expected = iterate(host, brief_method(name), 2);
    const RunSummary actual = iterate(device, brief_method(name), 2);
    CHECK(actual.last.state.w.device() == fake_device());
    CHECK(actual.ending.reason == expected.ending.reason);
    CHECK(actual.spent.hvps == expected.spent.hvps);
    CHECK(actual.last.row.test_accuracy == expected.last.row.test_accuracy);
    const at::Tensor& w = expected.last.state.w;
    CHECK((actual.last.state.w.cpu() - w).norm().le(1e-7 * w.norm()).item<bool>());
  }
}

/// Two iterations with this compressor both ways, or else for FedNL's Hessians.
RunSummary compressed_run(const Problem& problem, const std::string& method,
                          const std::string& compressor) {
  const CompressorOptions each{.name = compressor, .shift = 0.5, .feedback = true};
  RunOptions options{.stop = {.iterations = 2}};
  if (method == "fednl") {
    return run(problem, method_named(method, {{"compressor", compressor}}), options);
  }
  options.link = {{each, each}, method == "fedavg" ? 0.6 : 1};
  const Settings local{{"epochs", 1}, {"batch_size", 4}, {"optimizer", "adam"}, {"server", "adam"}};
  return run(problem, method == "fedavg" ? method_named(method, local) : brief_method(method),
             options);
}

TEST_CASE("every compressor keeps to its device and gives the CPU's iterates") {
  const Scenario scenario{.model = "softmax", .workers = 4, .features = 6, .classes = 5};
  const std::string method = GENERATE("fedavg", "sync-sgd", "fednl");
  for (const std::string& name : CompressorOptions::names()) {
    if (name != "python") {
      CAPTURE(method, name);
      const RunSummary expected = compressed_run(scenario.on(at::kCPU), method, name);
      const RunSummary actual = compressed_run(scenario.on(fake_device()), method, name);
      CHECK(actual.spent.bytes == expected.spent.bytes);
      CHECK(relative_error(actual.last.state.w.cpu(), expected.last.state.w) < 1e-7);
    }
  }
}

TEST_CASE("every operator that the device is asked for has a CUDA kernel", "[.kernels]") {
  if (torch_targets().cuda == 0) {
    std::cout << "SKIPPED: needs a CUDA build of LibTorch\n";
    return;
  }
  for (const Scenario& scenario : device_scenarios()) {
    const Problem problem = scenario.on(fake_device());
    for (const std::string& name : methods_for(problem)) {
      iterate(problem, brief_method(name), 2);
    }
    standard_errors(problem, problem.start);
  }
  for (const std::string& name : CompressorOptions::names()) {
    for (const char* method : {"fedavg", "fednl"}) {
      compressed_run(Scenario{.model = "softmax", .workers = 3, .classes = 5}.on(fake_device()),
                     method, name == "python" ? "none" : name);
    }
  }
  const auto lacking = [] {
    std::vector<std::string> names;
    for (const auto& [name, has_kernel] : operators_seen()) {
      names.insert(names.end(), has_kernel ? 0 : 1, name);
    }
    return join(names);
  };
  CHECK_THAT(lacking(), Catch::Equals(""));
  CHECK(operators_seen().contains("aten::mm on SparseCsrCUDA"));
  CHECK(operators_seen().size() > 50);

  at::histogram(at::ones({3}, fake_device()), 2);  // Only the CPU has this one.
  CHECK(lacking() == "aten::histogram.bin_ct on CUDA");
}

TEST_CASE("a TorchScript module's constants follow it to the device") {
  const auto scripted = [] {
    torch::jit::Module module("constants");
    module.define(R"(
def forward(self, x):
    return x + torch.ones(3) + torch.full([3], 2., device=torch.device("cpu"))
)");
    // As tracing leaves a tensor that is neither a parameter nor a buffer.
    torch::jit::Graph& graph = *module.get_method("forward").graph();
    torch::jit::Value* sum = graph.insert(c10::aten::add, {graph.outputs()[0], at::ones({3})});
    graph.eraseOutput(0);
    graph.registerOutput(sum);
    return module;
  };
  const at::Tensor x = at::zeros({3}, fake_device());
  REQUIRE_THROWS_WITH(scripted().forward({x}), Catch::Contains("device"));
  torch::jit::Module module = scripted();
  move_constants(module, fake_device());
  CHECK(module.forward({x}).toTensor().cpu().equal(at::full({3}, 4.0F)));
}

}  // namespace
}  // namespace dingo::testing
