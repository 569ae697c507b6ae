#pragma once

#include <compare>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "experiments/config/experiment.h"

// How a tuning judges its trials. A score is read from the trace, so it is the same whenever and
// wherever the run was stopped and resumed.

namespace dingo {

/// Less is better. By default it is the worst.
struct Score {
  double cost = std::numeric_limits<double>::infinity();   ///< Of reaching the target.
  double value = std::numeric_limits<double>::infinity();  ///< Negated, if more of it is better.
  /// The value at the budget's end, if it kept the pace of the later half of the run so far.
  double heading = std::numeric_limits<double>::infinity();

  auto operator<=>(const Score&) const = default;
};

/// Of each part, over a trial's seeds.
Score median_of(const std::vector<Score>& scores);

/// With successive halving, the shares of the budget after which the job's tuning drops trials.
std::vector<double> rungs_of(const Job& job);

/// Of the budget that will run out first.
double share_spent(const TraceRow& row, const StopOptions& stop);

/// One for each rung that the trace has reached, and a last one if the run has an `ending`.
std::vector<Score> scores_in(const std::string& trace, const Job& job,
                             const std::optional<Ending>& ending);

}  // namespace dingo
