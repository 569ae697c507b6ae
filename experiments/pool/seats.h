#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "experiments/config/experiment.h"

namespace dingo {

/// How a pool divides the machine between its jobs.
struct Seats {
  /// For each job, the value of its CUDA_VISIBLE_DEVICES; empty if that is left as it is.
  std::vector<std::string> gpus;
  int ranks = 1;             ///< Of each job.
  std::int64_t threads = 1;  ///< Of each rank.
};

/// From the value of `--jobs`: a number, or `gpus` for as many as have GPUs of their own. Throws
/// InputError for anything else. It leaves CUDA unstarted in this process, which will fork.
Seats divide_machine(const std::string& jobs, int ranks, const Experiment& experiment);

}  // namespace dingo
