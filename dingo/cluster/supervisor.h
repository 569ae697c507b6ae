#pragma once

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/cluster/exchange.h"
#include "dingo/cluster/link.h"
#include "dingo/cluster/observer.h"
#include "dingo/cluster/worker_state.h"

namespace dingo {

/// For built-in methods that plan by the problem's size, and never to reach its rows.
inline const Problem& problem_of(const Cluster& cluster) {
  return *cluster.problem_;
}

/// For built-in methods that stand for a setting of the link, or plan by it.
inline Link& link_of(const Cluster& cluster) {
  return *cluster.link_;
}

/// As `add_task_in`, for a reply that the link must cut in another way than into its vectors.
Task add_cut_task(Cluster& cluster, at::ScalarType type, Cut cut, Cluster::Work work);

/// What the loop around a method may do with the cluster, and the method may not.
class Supervisor {
 public:
  /// With `exact_times`, an exchange waits for the device at both ends.
  Supervisor(Cluster& cluster, bool exact_times) : cluster_(&cluster) {
    cluster.waits_for_device_ = exact_times;
  }

  /// False if no worker takes part in it.
  bool begin_iteration(std::int64_t iteration) const;
  /// As Cluster::on_exchange_.
  void watch_exchanges(decltype(Cluster::on_exchange_) watch) const {
    cluster_->on_exchange_ = std::move(watch);
  }
  /// What is known of `w` without a message, if the method has evaluated it in this iteration.
  std::optional<Observation> paid_for(const at::Tensor& w, const Observer& observer) const {
    const std::optional<Cluster::Paid>& paid = cluster_->paid_;
    return paid && paid->w.equal(w)
               ? std::optional(observer.derive(w, paid->gradient, paid->values))
               : std::nullopt;
  }
  Exchange& exchange() const { return *cluster_->exchange_; }
  /// In this iteration.
  double exchange_seconds() const { return cluster_->exchange_seconds_; }
  /// As Training has them; undefined until a mini-batch has been taken in training mode.
  const at::Tensor& statistics() const { return cluster_->statistics_; }
  SolverTally take_tally() const { return cluster_->take_tally(); }
  WorkerState& worker_state() const { return *cluster_->state_; }
  /// All that the workers and their links remember, for a checkpoint.
  WorkerState::Saved save_workers() const;
  void restore_workers(const WorkerState::Saved& saved) const;

 private:
  Cluster* cluster_;
};

}  // namespace dingo
