#include "dingo/cluster/supervisor.h"

#include <vector>

namespace dingo {

constexpr const char* statistics_key = "training/statistics";

bool Supervisor::begin_iteration(std::int64_t iteration) const {
  Cluster& cluster = *cluster_;
  cluster.exchanges_ = cluster.exchanges_of_sums_ = 0;
  cluster.exchange_seconds_ = 0;
  cluster.paid_.reset();
  exchange().set_iteration(iteration);

  const LinkOptions& options = cluster.link_->options;
  if (!options.has_cohorts()) {
    return true;
  }
  std::vector<std::int64_t> cohort = cluster.participants(options.participation);
  std::erase_if(cohort, [&](std::int64_t worker) {
    return cluster.random("dropout", worker).uniform() < options.dropout;
  });
  cluster.cohort_ = std::ssize(cohort) < cluster.size() ? cohort : std::vector<std::int64_t>();
  return !cohort.empty();
}

WorkerState::Saved Supervisor::save_workers() const {
  WorkerState::Saved saved = worker_state().save();
  saved.merge(cluster_->link_->memory.save());
  if (statistics().defined()) {
    saved[statistics_key] = statistics();
  }
  return saved;
}

void Supervisor::restore_workers(const WorkerState::Saved& saved) const {
  worker_state().restore(saved);
  cluster_->link_->memory.restore(saved);
  if (saved.contains(statistics_key)) {
    cluster_->statistics_ = saved.at(statistics_key);
  }
}

}  // namespace dingo
