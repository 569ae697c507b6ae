#include "tests/device/scenarios.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <utility>

#include "dingo/library/fit.h"
#include "dingo/libtorch/warnings.h"
#include "tests/device/fake_device.h"

namespace dingo::testing {
namespace {

Problem problem_of_terms(const at::Tensor& x, const ProblemOptions& options,
                         std::shared_ptr<Transport> transport) {
  const auto module = std::make_shared<torch::nn::Module>();
  const at::Tensor w = module->register_parameter("w", x.slice(0, 0, 2).div(4).to(options.device));
  const auto residuals = [w](const auto& rows) {
    return at::linear(rows[0], w).tanh().sum(1) - rows[1];
  };
  const auto losses = [w](const auto& rows) { return rows[0].mv(w[0]).cosh(); };
  return make_problem(
      module,
      {squares_term(residuals, {x, x.select(1, 0).sin()}),
       mean_term(losses, {x.slice(0, 0, 2)}, 0.01), whole_term([w] { return w.square().sum(); })},
      options, std::move(transport));
}

}  // namespace

std::vector<Scenario> device_scenarios() {
  return {
      {"softmax", 2},
      {"logistic", 10},
      {"least-squares", 3},
      {"softplus-least-squares", 9},
      {"terms", 3},
      {.model = "terms", .workers = 2, .boxed = true},
      {.model = "least-squares", .workers = 2, .boxed = true},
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
  ProblemOptions placed{.dtype = at::kDouble,
                        .device = device,
                        .objective = {.l2 = 1e-2, .derivatives = derivatives},
                        .cluster = {.workers = workers}};
  if (boxed) {
    placed.objective.l1 = 0.02;
    placed.objective.bounds = {{.lower = at::tensor(-0.1)}};
  }
  if (model == "terms") {
    return problem_of_terms(at::randn({rows, 4}, generator, at::kDouble), placed,
                            std::move(transport));
  }
  const auto table = [&](std::int64_t count) {
    const at::Tensor x = at::randn({count, features}, generator, at::kDouble);
    return make_table(sparse           ? thinned(x)
                      : model == "cnn" ? x.view({count, 1, 4, -1})
                                       : x,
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
  return make_problem(data, make, placed, std::move(transport));
}

}  // namespace dingo::testing
