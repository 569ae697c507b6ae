// The GPU's code, on a device that stands in for one.

#include <ATen/ATen.h>
#include <ATen/record_function.h>
#include <torch/csrc/jit/api/module.h>
#include <torch/csrc/jit/ir/ir.h>

#include <catch2/catch.hpp>
#include <string>

#include "dingo/models/script_graphs.h"
#include "tests/device/fake_device.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

Problem problem_on(at::Device device, const Dataset& data, const std::string& model,
                   std::int64_t workers) {
  const auto make = [&](const DataShape& shape) {
    const std::shared_ptr<Model> made = model_named(model)(shape);
    if (!device.is_cpu()) {
      move_to_fake_device(*made, at::kDouble);
    }
    return made;
  };
  return make_problem(data, make,
                      {.dtype = at::kDouble,
                       .device = device,
                       .objective = {.l2 = 1e-2},
                       .cluster = {.workers = workers}});
}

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
      problem_on(fake_device(), random_dataset(403, 80, 4, 0), "softmax", GENERATE(3, 40));
  const auto waits = [&](const std::string& name, Settings settings) {
    if (name == "giant") {
      settings["schedule"] = "paper";  // Its line search is then one exchange, whatever the step.
    }
    const std::int64_t before = device_waits();
    const RunSummary summary = iterate(problem, method_named(name, settings), 1);
    // Each step size that the driver tries is a wait too.
    const double halvings = -std::log2(summary.last.row.step_size.value_or(1));
    return device_waits() - before - (name == "dingo" ? 2 * std::lround(halvings) : 0);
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
  Dataset data = random_dataset(43, 20, 2, 1);
  data.test = random_dataset(9, 20, 2, 2).train;
  const auto [model, workers] = GENERATE(table<std::string, int>({{"softmax", 2},
                                                                  {"logistic", 10},
                                                                  {"least-squares", 3},
                                                                  {"softplus-least-squares", 9},
                                                                  {"mlp", 2}}));
  const Problem host = problem_on(at::kCPU, data, model, workers);
  const Problem device = problem_on(fake_device(), data, model, workers);
  for (const std::string& name : methods().names()) {
    CAPTURE(model, workers, name);
    const RunSummary expected = iterate(host, brief_method(name), 2);
    const RunSummary actual = iterate(device, brief_method(name), 2);
    CHECK(actual.last.state.w.device() == fake_device());
    CHECK(actual.ending.reason == expected.ending.reason);
    CHECK(actual.spent.hvps == expected.spent.hvps);
    CHECK(actual.last.row.test_accuracy == expected.last.row.test_accuracy);
    CHECK(at::allclose(actual.last.state.w.cpu(), expected.last.state.w, 1e-7, 1e-9));
  }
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
