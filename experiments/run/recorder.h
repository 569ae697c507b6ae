#pragma once

#include <chrono>
#include <cstddef>
#include <string>

#include "experiments/results/folder.h"
#include "experiments/support/status_line.h"

namespace dingo {

/// Rank 0's record of one job while it runs: the trace, checkpoints and progress.
class Recorder {
 public:
  Recorder(ResultFolder& folder, std::size_t job);

  /// Where the run continues from, if it has begun before.
  std::optional<Snapshot> take_resume_point();
  /// Whether the next line of the trace is saved in a checkpoint.
  bool will_save();
  void record(const Snapshot& now);
  void finish(const RunSummary& summary);

 private:
  using Clock = std::chrono::steady_clock;

  ResultFolder* folder_;
  std::size_t job_;
  const Setup* setup_;
  std::string name_;
  Checkpoint checkpoint_;
  OutputFile trace_;
  StatusLine status_;
  Clock::time_point saved_ = Clock::now();
  bool due_ = false;
};

}  // namespace dingo
