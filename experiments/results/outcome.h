#pragma once

#include <optional>
#include <string>
#include <vector>

#include "dingo/run/run.h"
#include "experiments/config/experiment.h"

namespace dingo {

struct ProblemFacts;

/// How far a job has come.
struct Outcome {
  Job job;
  bool started = false;
  std::optional<Ending> ending;
  std::optional<TraceRow> last;
  double first_objective = 0;
  double first_gradient_norm = 0;
  std::optional<double> wall_seconds;  ///< Only for a run that went from start to end at once.
  Ledger spent;
  Traffic carried;
  std::string chosen;    ///< By the method auto.
  bool reported = true;  ///< False for a trial that is not its method's best.

  bool finished() const { return ending && ending->reason != Reason::interrupted; }
  /// The ending's reason, or "pending" or "running".
  std::string reason() const;
  /// What makes a trial its method's best, in words.
  std::string criterion() const;
  /// Empty unless a reader could mistake the result for a minimum.
  std::string warning(const ProblemFacts& facts) const;
};

/// Sets `reported`. A method's best trial is chosen by its `criterion`, as a median over the
/// seeds; a diverged or unfinished run counts as infinite, and a tie goes to the first.
void choose_best_trials(std::vector<Outcome>& outcomes);

}  // namespace dingo
