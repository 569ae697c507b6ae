#include "dingo/problem/rank_rows.h"

#include <ATen/ATen.h>

#include <array>
#include <numeric>
#include <utility>

#include "dingo/problem/given_rows.h"
#include "dingo/problem/sharding.h"
#include "dingo/transport/gather.h"

namespace dingo {

Problem problem_of_rank_rows(const at::Tensor& x, const Dataset& data,
                             const ModelRegistry::Factory& make_model,
                             const ProblemOptions& options, std::shared_ptr<Transport> transport,
                             bool vacant) {
  const std::int64_t workers = options.cluster.workers;
  const HostedWorkers hosted = hosted_workers(workers, transport->rank(), transport->size());
  const double rows = vacant ? 0 : static_cast<double>(data.train.rows);
  const double mass = std::reduce(data.train.weights.begin(), data.train.weights.end());
  std::array totals{rows, mass};
  sum_over_ranks(*transport, at::from_blob(totals.data(), {2}, at::kDouble));

  ProblemOptions here = options;
  here.cluster.workers = hosted.count;
  here.objective.l2 = options.objective.l2.value_or(1 / totals[0]);
  Problem problem;
  on_all_ranks(*transport, [&] { problem = problem_around(x, data, make_model, here); });
  problem.transport = std::move(transport);
  problem.options.cluster.workers = workers;
  Shards& train = problem.train;
  train.first_worker = hosted.first;
  train.total_rows = static_cast<std::int64_t>(totals[0]);
  if (vacant) {
    train.weights = at::zeros({train.rows()}, problem.start.options().dtype(at::kDouble));
    train.masses.assign(train.workers(), 0);
  } else if (train.weights.defined()) {
    const double factor = (mass / rows) / (totals[1] / totals[0]);
    train.weights = train.weights * factor;
    for (double& part : train.masses) {
      part *= factor;
    }
  }
  return problem;
}

}  // namespace dingo
