#include "experiments/run/problems.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include "dingo/libtorch/hooks.h"
#include "dingo/problem/summands.h"
#include "dingo/run/endings.h"
#include "experiments/config/python_hooks.h"
#include "experiments/results/weights.h"

namespace dingo {
namespace {

at::Tensor read_weights(const std::filesystem::path& file, std::int64_t count) {
  at::Tensor weights = read_npy_vector(file);
  if (weights.numel() != count) {
    throw InputError(text(file.string(), ": it has ", weights.numel(),
                          " numbers, but the model has ", count, " weights"));
  }
  return weights;
}

}  // namespace

void adopt_resources(const Setup& setup, World& world, std::int64_t threads) {
  at::set_num_threads(static_cast<int>(
      setup.general.threads.value_or(threads > 0 ? threads : world.default_threads())));
  world.set_timeout(setup.cluster.timeout);
}

Problem build_problem(const Setup& setup, std::int64_t seed, const Dataset& data, World& world,
                      bool vetted) {
  const at::Device device = world.device(setup.general.device, setup.general.tf32);
  ProblemOptions options{.seed = seed,
                         .dtype = setup.general.dtype == "float64" ? at::kDouble : at::kFloat,
                         .device = device,
                         .objective = setup.model.objective,
                         .cluster = setup.partition_for(data)};
  if (setup.has_terms() && !setup.cluster.workers_given) {
    options.cluster.workers = world.size();
  }
  Blueprint blueprint{options, world.transport(device), nullptr, vetted};
  if (const std::filesystem::path& file = setup.model.init; !file.empty()) {
    blueprint.start = [&file](std::int64_t count) { return read_weights(file, count); };
  }
  if (setup.has_terms()) {
    return python_problem_maker()(setup.problem, blueprint);
  }
  const SeededGenerator seeded(seed);
  return assemble_problem({data, setup.make_model}, blueprint);
}

ProblemFacts facts_of(const Setup& setup, const Problem& problem, const Dataset& data) {
  std::vector<std::string> notes = data.notes;
  notes.insert(notes.end(), problem.notes.begin(), problem.notes.end());
  const SavedEncoding saved = saved_encoding(problem, data);
  return {.data_name = problem.terms
                           ? std::filesystem::path(setup.problem.factory).filename().string()
                           : data.name,
          .checksum = problem.terms ? problem.terms->checksum : checksum(data),
          .rows = problem.train.total_rows,
          .test_rows = data.test ? data.test->rows : 0,
          .features = problem.terms ? 0 : data.train.width(),
          .weights = problem.start.numel(),
          .workers = problem.options.cluster.workers,
          .l2 = problem.l2,
          .derivatives = problem.derivative_path(),
          .one_at_a_time = problem.one_at_a_time,
          .device = problem.options.device.str(),
          .ranks = problem.transport->size(),
          .threads = at::get_num_threads(),
          .sparse = data.train.sparse(),
          .convex = problem.convex(),
          .small_shards = small_shards(problem),
          .notes = notes,
          .encoding = problem.terms ? "" : encoding_json(saved),
          .kept_class_numbers = saved.kept_class_numbers};
}

void fill_in(Setup& setup, const ProblemFacts& facts) {
  setup.filled.at(setup.objective_sections()[0]).set("l2", Node::number(facts.l2));
  if (setup.has_terms() || setup.cluster.partition.partition == "ids") {
    setup.filled.at("cluster").set("workers", Node::scalar(text(facts.workers)));
  }
  setup.filled.set("threads", Node::scalar(text(facts.threads)));
}

std::vector<Metric> metrics_for(const Setup& setup, const Problem& problem) {
  std::vector<Metric> metrics;
  metrics.reserve(setup.metrics.size());
  for (const auto& [name, function, weights] : setup.metrics) {
    metrics.push_back(
        !weights.empty()    ? distance_to(read_weights(weights, problem.start.numel()), name)
        : !function.empty() ? Metric{name, python_hooks().make_metric(function, problem)}
                            : Metric{name});
  }
  return metrics;
}

}  // namespace dingo
