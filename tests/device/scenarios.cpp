#include "tests/device/scenarios.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <utility>

#include "dingo/derivatives/torch_warnings.h"
#include "tests/device/fake_device.h"

namespace dingo::testing {

std::vector<Scenario> device_scenarios() {
  return {
      {"softmax", 2},
      {"logistic", 10},
      {"least-squares", 3},
      {"softplus-least-squares", 9},
      {"mlp", 2, {{"hidden", 4}}},
      {.model = "softmax", .workers = 3, .sparse = true},
      {.model = "logistic", .workers = 4, .sparse = true, .weighted = true},
      {.model = "poisson", .workers = 9, .weighted = true},
      {.model = "mlp", .workers = 2, .options = {{"hidden", 4}}, .sparse = true, .weighted = true}};
}

at::Tensor thinned(const at::Tensor& x) {
  const SilenceTorch beta_warning;
  const at::Tensor kept = x * x.abs().gt(1);
  kept.slice(0, 0, x.size(0), 7).zero_();
  kept.slice(1, 0, x.size(1), 5).zero_();
  return kept.to_sparse_csr();
}

Problem Scenario::on(at::Device device, std::shared_ptr<Transport> transport) const {
  const at::Generator generator = at::detail::createCPUGenerator(1);
  const auto table = [&](std::int64_t count) {
    const at::Tensor x = at::randn({count, features}, generator, at::kDouble);
    return make_table(sparse ? thinned(x) : x,
                      at::randperm(count, generator, at::kLong).remainder(classes));
  };
  Dataset data;
  data.train = table(rows);
  data.test = table(9);
  for (std::int64_t row = 0; weighted && row < rows; ++row) {
    data.train.weights.push_back(static_cast<double>(row % 4));
  }
  ModelRegistry::Factory factory;
  apply_settings(options,
                 [&](OptionVisitor& visitor) { factory = models().at(model).configure(visitor); });
  const auto make = [&](const DataShape& shape) {
    const std::shared_ptr<Model> made = factory(shape);
    if (!device.is_cpu()) {
      move_to_fake_device(*made, at::kDouble);
    }
    return made;
  };
  return make_problem(data, make,
                      {.dtype = at::kDouble,
                       .device = device,
                       .objective = {.l2 = 1e-2},
                       .cluster = {.workers = workers}},
                      std::move(transport));
}

}  // namespace dingo::testing
