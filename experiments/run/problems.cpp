#include "experiments/run/problems.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include "dingo/methods/causes.h"
#include "dingo/problem/start.h"
#include "dingo/problem/summands.h"
#include "experiments/results/weights.h"

namespace dingo {

void adopt_resources(const Setup& setup, World& world) {
  at::set_num_threads(static_cast<int>(setup.general.threads.value_or(world.default_threads())));
  world.set_timeout(setup.cluster.timeout);
}

Problem build_problem(const Setup& setup, std::int64_t seed, const Dataset& data, World& world) {
  const at::Device device = world.device(setup.general.device, setup.general.tf32);
  ProblemOptions options{.seed = seed,
                         .dtype = setup.general.dtype == "float64" ? at::kDouble : at::kFloat,
                         .device = device,
                         .objective = setup.model.objective,
                         .cluster = setup.cluster.partition};
  if (setup.cluster.one_for_each_rank) {
    options.cluster.workers = world.size();
  }
  Problem problem = setup.has_terms()
                        ? python_problem_maker()(setup.problem, options, world.transport(device))
                        : make_problem(data, setup.make_model, options, world.transport(device));
  if (!setup.model.init.empty()) {
    const at::Tensor weights = read_npy_vector(setup.model.init);
    if (weights.numel() != problem.start.numel()) {
      throw InputError(text(setup.model.init.string(), ": it has ", weights.numel(),
                            " numbers, but the model has ", problem.start.numel(), " weights"));
    }
    start_from(problem, weights);
  }
  return problem;
}

ProblemFacts facts_of(const Setup& setup, const Problem& problem, const Dataset& data) {
  std::vector<std::string> notes = data.notes;
  notes.insert(notes.end(), problem.notes.begin(), problem.notes.end());
  return {.data_name = problem.terms
                           ? std::filesystem::path(setup.problem.factory).filename().string()
                           : data.name,
          .checksum = problem.terms ? problem.terms->checksum : checksum(data),
          .rows = problem.train.total_rows,
          .test_rows = data.test ? data.test->rows : 0,
          .features = problem.terms ? 0 : data.train.width(),
          .weights = problem.start.numel(),
          .l2 = problem.l2,
          .derivatives = problem.derivative_path(),
          .device = problem.options.device.str(),
          .ranks = problem.transport->size(),
          .threads = at::get_num_threads(),
          .sparse = data.train.sparse(),
          .convex = problem.convex(),
          .small_shards = small_shards(problem),
          .notes = notes,
          .saved = saved_encoding(problem, data)};
}

}  // namespace dingo
