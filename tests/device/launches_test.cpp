// What a GPU would be asked to launch, and how often the host would wait for it.

#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <string>

#include "tests/device/fake_device.h"
#include "tests/device/scenarios.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

struct Cost {
  std::int64_t launches;
  std::int64_t waits;
  at::Tensor w;
};

Cost cost_of(const Problem& problem, const std::string& method, const Settings& settings,
             std::int64_t iterations = 1) {
  const Cost before{device_launches(), device_waits(), {}};
  const at::Tensor w = iterate(problem, method_named(method, settings), iterations).last.state.w;
  return {device_launches() - before.launches, device_waits() - before.waits, w};
}

Settings krylov_steps(int count) {
  return {{"solver.iterations", count}, {"solver.tolerance", 0}};
}

TEST_CASE(
    "a network's 200 workers take at most 3 times the launches of 10, and give autograd's "
    "iterates") {
  const std::string model = GENERATE("mlp", "cnn");
  const std::string method = GENERATE("dingo", "subspace-newton", "scaffold");
  const Settings settings = method == "scaffold" ? Settings{{"steps", 4}} : krylov_steps(4);
  Scenario scenario{.model = model,
                    .workers = 10,
                    .options = {{model == "mlp" ? "hidden" : "channels", 3}},
                    .rows = 833,
                    .features = 16,
                    .classes = 3};
  const Cost few = cost_of(scenario.on(fake_device()), method, settings);
  scenario.workers = 200;
  const Problem there = scenario.on(fake_device());
  const Cost many = cost_of(there, method, settings);
  scenario.derivatives = "autograd";
  CAPTURE(model, method, few.launches, few.waits, there.one_at_a_time);
  CHECK(many.launches <= 3 * few.launches);
  CHECK(many.waits <= 2 * few.waits);  // Only the steps that are tried and refused may differ.
  CHECK(relative_error(many.w.cpu(), cost_of(scenario.on(at::kCPU), method, settings).w) < 1e-8);
}

TEST_CASE("kfac's launches do not grow with the workers, nor its waits with the layers") {
  const auto cost = [](const std::string& model, std::int64_t workers, at::Device device) {
    const Scenario scenario{
        .model = model, .workers = workers, .rows = 833, .features = 16, .classes = 3};
    return cost_of(scenario.on(device), "kfac", {{"radius", 0.02}}, 3);
  };
  const Cost few = cost("cnn", 10, fake_device());
  const Cost many = cost("cnn", 200, fake_device());
  CHECK(many.launches <= few.launches);
  CHECK(many.waits == cost("mlp", 200, fake_device()).waits);  // Which has a layer fewer.
  CHECK(relative_error(many.w.cpu(), cost("cnn", 200, at::kCPU).w) < 1e-8);
}

TEST_CASE("a Krylov step of a linear model takes few launches") {
  const Problem problem =
      Scenario{.model = "softmax", .workers = 3, .rows = 403, .features = 80, .classes = 4}.on(
          fake_device());
  const auto [method, most] = GENERATE(table<std::string, std::int64_t>(
      {{"dingo", 21}, {"giant", 21}, {"subspace-newton", 2 * 22}}));
  const std::int64_t each = (cost_of(problem, method, krylov_steps(15)).launches -
                             cost_of(problem, method, krylov_steps(5)).launches) /
                            10;
  CAPTURE(method, each);
  CHECK(each <= most);
  CHECK(each > 10);
}

TEST_CASE("the waits in an iteration of L-BFGS do not grow with its memory") {
  const Problem problem =
      Scenario{.model = "least-squares", .workers = 2, .boxed = GENERATE(false, true)}.on(
          fake_device());
  const auto last_waits = [&](int memory) {
    const Settings settings{{"memory", memory}};
    return cost_of(problem, "lbfgs", settings, 7).waits -
           cost_of(problem, "lbfgs", settings, 6).waits;
  };
  CHECK(last_waits(6) <= last_waits(2));
}

TEST_CASE("a preconditioner takes a sample of the rows on every path") {
  const Dataset data = random_dataset(400, 5, 3, 0);
  const auto after = [&](const char* path, int rows) {
    return cost_of(problem_of(data, "softmax", 1, 0.1, path), "lbfgs",
                   {{"preconditioner", true}, {"sampled_rows", rows}})
        .w;
  };
  CHECK(relative_error(after("tensor", 50), after("autograd", 50)) < 1e-6);
  CHECK(relative_error(after("tensor", 50), after("tensor", 0)) > 1e-2);
}

}  // namespace
}  // namespace dingo::testing
