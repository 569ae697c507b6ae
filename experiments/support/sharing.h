#pragma once

#include <cstddef>
#include <string>

namespace dingo {

/// One of several commands that divide an experiment's runs between them.
struct Part {
  std::size_t number = 1;  ///< From 1.
  std::size_t count = 0;   ///< 0 for a command that has all the runs.

  bool divides() const { return count > 0; }
  std::string name() const {
    return divides() ? std::to_string(number) + "/" + std::to_string(count) : "";
  }
};

/// With whom a run has shared the machine or the experiment.
struct Sharing {
  int jobs = 1;           ///< The most that its pool has had.
  std::string gpus = {};  ///< Of its job, as CUDA_VISIBLE_DEVICES names them.
  std::string part = {};
};

}  // namespace dingo
