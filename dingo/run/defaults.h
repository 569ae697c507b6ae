#pragma once

#include <cstdint>
#include <string>

#include "dingo/run/run.h"

// The one place that decides what a call leaves open, for C++, Python and configs alike.

namespace dingo {

/// What the caller has given.
struct Call {
  bool terms = false;  ///< Functions, and not a model with its data.
  bool workers = false;
  StopOptions stop = {};
  bool options = false;  ///< For a method.
  bool box = false;      ///< Bounds or an l1 term.
  std::string method = {};
  std::string aim = "auto";
};

struct Defaults {
  std::string method;
  std::string aim;  ///< What the method auto saves: rounds or seconds.
  /// Whether each rank is to be one worker. One worker's rows need no shuffling, and so no copy.
  bool worker_per_rank = false;
  double gradient_norm = 0;  ///< At which to stop.
};

/// What was given stays as it is.
Defaults defaults_for(const Call& call);

/// The usual number, where no more than `most` can each have a row.
std::int64_t default_workers(std::int64_t ranks, std::int64_t most);

}  // namespace dingo
