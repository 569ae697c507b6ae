#include "experiments/run/problems.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include "dingo/methods/causes.h"
#include "experiments/results/weights.h"

namespace dingo {

void adopt_resources(const Setup& setup, World& world) {
  at::set_num_threads(static_cast<int>(setup.general.threads.value_or(world.default_threads())));
  world.set_timeout(setup.cluster.timeout);
}

Problem build_problem(const Setup& setup, std::int64_t seed, const Dataset& data, World& world) {
  const at::Device device = world.device(setup.general.device, setup.general.tf32);
  Problem problem =
      make_problem(data, setup.make_model,
                   {.seed = seed,
                    .dtype = setup.general.dtype == "float64" ? at::kDouble : at::kFloat,
                    .device = device,
                    .objective = setup.model.objective,
                    .cluster = setup.cluster.partition},
                   world.transport(device));
  if (!setup.model.init.empty()) {
    const at::Tensor weights = read_npy_vector(setup.model.init);
    if (weights.numel() != problem.start.numel()) {
      throw InputError(text(setup.model.init.string(), ": it has ", weights.numel(),
                            " numbers, but the model has ", problem.start.numel(), " weights"));
    }
    problem.start = weights.to(problem.start.options());
    problem.model->set_weights(problem.start);
  }
  return problem;
}

ProblemFacts facts_of(const Problem& problem, const Dataset& data) {
  std::vector<std::string> notes = data.notes;
  notes.insert(notes.end(), problem.notes.begin(), problem.notes.end());
  return {.data_name = data.name,
          .checksum = checksum(data),
          .rows = data.train.rows,
          .test_rows = data.test ? data.test->rows : 0,
          .features = data.train.width(),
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
