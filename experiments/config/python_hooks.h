#pragma once

#include <sys/types.h>

#include <functional>
#include <map>
#include <string>

#include "dingo/run/run.h"

namespace dingo {

/// A live record of one run, in a service such as TensorBoard. It closes when it is destroyed.
using RunLog = std::function<void(const TraceRow&)>;

/// What only the Python package can do for a config. Each is null until that sets it.
struct PythonHooks {
  /// From FILE.py:NAME.
  decltype(Metric::function) (*make_metric)(const std::string& function, const Problem&) = nullptr;
  /// Throws InputError if the config's `log` cannot be used.
  void (*check_log)(const std::string& log) = nullptr;
  /// `run` is a JSON object that describes the run, and `trace` has its lines so far.
  RunLog (*open_log)(const std::string& log, const std::string& run,
                     const std::string& trace) = nullptr;
  /// As fork, and gives the child these environment variables.
  pid_t (*fork)(const std::map<std::string, std::string>& variables) = nullptr;
};

inline PythonHooks& python_hooks() {
  static PythonHooks hooks;
  return hooks;
}

}  // namespace dingo
