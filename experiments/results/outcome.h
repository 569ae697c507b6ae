#pragma once

#include <optional>
#include <string>
#include <vector>

#include "dingo/run/run.h"
#include "experiments/results/checkpoint.h"
#include "experiments/results/scores.h"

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
  Sharing sharing;
  std::vector<Score> scores;  ///< As `scores_in` gives them.
  bool died = false;          ///< With its process, in this command.
  std::string edited;         ///< The option whose file has changed since the run finished.

  /// Takes all from a checkpoint, but for the ending, which other stopping rules may have undone.
  void note(const Checkpoint& checkpoint, const std::optional<Ending>& end);
  /// Whether this command will do no more with it.
  bool is_over() const { return ending && ending->reason != Reason::interrupted; }
  bool finished() const { return is_over() && !died; }
  /// At a rung or, after the last one, at its end. It is the worst if the run never got there.
  Score score(std::size_t rung) const { return rung < scores.size() ? scores[rung] : Score(); }
  /// The ending's reason, or "pending" or "running".
  std::string reason() const;
  /// Empty unless a reader could mistake the result for a minimum, or for that of the present code.
  std::string warning(const ProblemFacts& facts) const;
};

/// Sets `reported`. A method's best trial is chosen by its `Criterion`, as a median over the
/// seeds; a diverged or unfinished run counts as infinite, and a tie goes to the first.
void choose_best_trials(std::vector<Outcome>& outcomes);

}  // namespace dingo
