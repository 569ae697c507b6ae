#pragma once

#include <cstdint>
#include <vector>

#include "dingo/cluster/cluster.h"
#include "dingo/cluster/collector.h"
#include "dingo/cluster/worker_state.h"

namespace dingo {

/// Carries a request to the crews of every rank, and their replies back. It counts nothing.
class CrewTasks {
 public:
  CrewTasks(const Problem& problem, Channel& channel, Workers& workers);

  CrewTask add(Cluster::CrewWork work, std::int64_t most_at_once);
  /// `workers` are in rising order.
  Collector ask(CrewTask task, const Tensors& request, const std::vector<std::int64_t>& workers,
                std::int64_t iteration, std::int64_t exchange);
  WorkerState& state() { return state_; }

 private:
  struct Entry {
    Cluster::CrewWork work;
    std::int64_t most_at_once;
  };

  Message answer(const Message& sealed);

  const Problem* problem_;
  Channel* channel_;
  Workers* workers_;
  WorkerState state_;
  std::vector<Entry> entries_;
  std::int64_t handler_;
};

}  // namespace dingo
