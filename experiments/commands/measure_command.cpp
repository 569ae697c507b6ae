#include <ATen/ATen.h>
#include <ATen/Parallel.h>
#include <sys/resource.h>

#include <atomic>
#include <chrono>
#include <iostream>
#include <nlohmann/json.hpp>
#include <thread>

#include "dingo/derivatives/tuned/kernels.h"
#include "experiments/commands/commands.h"
#include "experiments/commands/ranks.h"
#include "experiments/config/python_model.h"
#include "experiments/results/weights.h"
#include "experiments/run/data_cache.h"
#include "experiments/run/problems.h"
#include "experiments/support/arguments.h"
#include "experiments/support/files.h"
#include "experiments/support/launch.h"

namespace dingo {
namespace {

template <typename Body>
double seconds_taken(const Body& body) {
  const auto start = std::chrono::steady_clock::now();
  body();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double peak_flops() {
  // LibTorch's idle threads spin for a while, and would lower the peak.
  std::this_thread::sleep_for(std::chrono::milliseconds(200));
  std::atomic<double> operations = 0;
  const double seconds = seconds_taken([&] {
    std::vector<std::jthread> threads(at::get_num_threads());
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] { operations += tuned::multiply_add_burst(100'000'000); });
    }
  });
  return operations / seconds;
}

/// The machine's limits and the product's speed, measured in turn.
nlohmann::json measure_product(const Problem& problem, const LinearForm& form) {
  constexpr int products = 20;
  const at::Tensor& x = problem.train.features;
  const std::unique_ptr<Derivatives> derivatives = problem.derivatives(problem.train);
  const at::Tensor v = at::randn_like(problem.start).unsqueeze(0);
  derivatives->move_to(v[0] / 100);
  derivatives->hessian_products(v);
  const at::Tensor large = at::ones({1 << 28}, at::kFloat);
  nlohmann::json found{{"instruction_set", tuned::instruction_set()},
                       {"threads", at::get_num_threads()},
                       {"product_flops", 4 * x.numel() * form.outputs},
                       {"product_bytes", x.nbytes()}};
  for (int repeat = 0; repeat < 7; ++repeat) {
    found["peak_flops"].push_back(peak_flops());
    found["bandwidth"].push_back(large.nbytes() / seconds_taken([&] { large.sum(); }));
    found["product_seconds"].push_back(seconds_taken([&] {
                                         for (int k = 0; k < products; ++k) {
                                           derivatives->hessian_products(v);
                                         }
                                       }) /
                                       products);
  }
  return found;
}

}  // namespace

int measure_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"measure",
       "CONFIG [KEY=VALUE ...]",
       "For `dingo bench`: times the Hessian-vector product beside the machine's limits.",
       {{"export", "DIR", "instead, write the training rows in the workers' order as .npy files"},
        {"load", "", "instead, report what loading the data took on each rank"},
        {"nproc", "N", "start N local ranks"}}},
      words);
  if (!arguments) {
    return 0;
  }
  if (const std::optional<int> ranks = asked_ranks(*arguments); starts_ranks(ranks)) {
    return launch(ranks.value_or(1), "measure", words);
  }
  const Experiment experiment = read_experiment(arguments->operands);
  enter_python_if_needed(experiment, "measure", words);
  const Setup& setup = experiment.setups[0];
  World world;
  adopt_resources(setup, world);
  DataCache cache;
  Problem problem;
  const double loading = seconds_taken([&] {
    problem = build_problem(setup, setup.general.seed, cache.get(setup, setup.general.seed, world),
                            world);
  });
  cache.clear();
  if (arguments->has("load")) {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    std::cout
        << nlohmann::json{{"seconds", loading}, {"peak_bytes", 1024 * usage.ru_maxrss}}.dump() +
               "\n";
    return 0;
  }
  const std::optional<LinearForm> form = problem.model->linear_form();
  if (!form || problem.derivative_path() != "tuned" || problem.train.features.is_sparse_csr()) {
    throw InputError("only a linear model with dense data on the tuned CPU path can be measured");
  }
  if (arguments->has("export")) {
    const std::filesystem::path folder = arguments->value("export");
    write_atomically(folder / "features.npy", tensor_npy(problem.train.features));
    write_atomically(folder / "labels.npy", tensor_npy(problem.train.targets.to(at::kFloat)));
    if (const std::optional<Shards>& test = problem.test) {
      write_atomically(folder / "test_features.npy", tensor_npy(test->features));
      write_atomically(folder / "test_labels.npy", tensor_npy(test->targets.to(at::kFloat)));
    }
  } else {
    std::cout << measure_product(problem, *form) << '\n';
  }
  return 0;
}

}  // namespace dingo
