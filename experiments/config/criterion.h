#pragma once

#include <string>
#include <vector>

#include "dingo/run/run.h"
#include "experiments/config/metrics.h"

namespace dingo {

/// What makes a trial its method's best: the least `cost` of reaching a target, or else the best
/// final value of a column.
struct Criterion {
  Criterion() = default;
  /// From a config's `tune_by`. Throws InputError if it cannot tell whether more is better.
  Criterion(const std::string& tune_by, const StopOptions& stop,
            const std::vector<MetricEntry>& metrics);

  std::string in_words() const;

  std::string cost;  ///< A column that is a running total, or empty.
  std::string target = "stop.gradient_norm";
  std::string column = "objective";
  bool rises = false;  ///< Whether more of it is better.
};

/// Whether the column is a running total of what a run has spent.
bool is_cost(const std::string& column);

}  // namespace dingo
