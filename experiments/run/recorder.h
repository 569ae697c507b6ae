#pragma once

#include <chrono>

#include "experiments/config/python_hooks.h"
#include "experiments/results/run_folder.h"
#include "experiments/run/desk.h"
#include "experiments/support/files.h"

namespace dingo {

/// Rank 0's record of one job while it runs: the trace, checkpoints, the log and progress.
class Recorder {
 public:
  Recorder(const RunFolder& folder, const Job& job, Desk& desk);

  /// Where the run continues from, if it has begun before.
  std::optional<Snapshot> take_resume_point();
  /// Whether the next line of the trace is saved in a checkpoint.
  bool will_save();
  void record(const Snapshot& now);
  /// The last checkpoint.
  const Checkpoint& finish(const RunSummary& summary);

 private:
  using Clock = std::chrono::steady_clock;

  const RunFolder* folder_;
  const Setup* setup_;
  Desk* desk_;
  Checkpoint checkpoint_;
  OutputFile trace_;
  RunLog log_;
  Clock::time_point saved_ = Clock::now();
  bool due_ = false;
};

}  // namespace dingo
