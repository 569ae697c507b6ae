#include "experiments/results/outcome.h"

#include <algorithm>
#include <map>

#include "dingo/methods/auto.h"
#include "dingo/methods/subspace_newton.h"
#include "experiments/results/summary.h"
#include "experiments/results/trace.h"

namespace dingo {

void Outcome::note(const Checkpoint& checkpoint, const std::optional<Ending>& end) {
  ending = end;
  last = checkpoint.snapshot.row;
  chosen = Auto::chosen(checkpoint.snapshot.state);
  carried = checkpoint.snapshot.carried;
  first_objective = checkpoint.snapshot.first_objective;
  first_gradient_norm = read_columns(checkpoint.trace, {"gradient_norm"}, 1).at(0)[0].value_or(0);
  spent = checkpoint.ending ? checkpoint.spent : checkpoint.snapshot.row.ledger;
  wall_seconds = end ? checkpoint.wall_seconds : std::nullopt;
  sharing = checkpoint.sharing;
  scores = scores_in(checkpoint.trace, job, end);
}

std::string Outcome::reason() const {
  return ending ? ending->name() : started ? "running" : "pending";
}

std::string Outcome::warning(const ProblemFacts& facts) const {
  if (!edited.empty()) {
    return text("the file of ", edited,
                " has changed since this run finished. Its results are kept; delete its folder to "
                "run it again");
  }
  if (!last || !(last->objective > first_objective && last->gradient_norm < first_gradient_norm)) {
    return "";
  }
  const std::string cause =
      facts.convex
          ? text(
                "The problem is convex, so the steps have overshot into a region where the loss is "
                "almost linear",
                facts.small_shards.empty() ? "" : ": ", facts.small_shards)
          : "A method that lowers the gradient norm can climb to a saddle point or a maximum";
  return text("the objective ended at ", last->objective, ", above its start of ", first_objective,
              ", although the gradient norm fell. ", cause, ". ", SubspaceNewton::name,
              " lowers the objective itself");
}

void choose_best_trials(std::vector<Outcome>& outcomes) {
  std::map<const Trial*, std::vector<Score>> scores;
  for (const Outcome& outcome : outcomes) {
    scores[outcome.job.trial].push_back(outcome.score(rungs_of(outcome.job).size()));
  }
  std::map<const MethodEntry*, const Trial*> best;
  for (Outcome& outcome : outcomes) {
    const Trial*& winner = best[outcome.job.method];
    if (winner == nullptr) {
      winner = &*std::ranges::min_element(outcome.job.method->trials, {}, [&](const Trial& trial) {
        return median_of(scores.at(&trial));
      });
    }
    outcome.reported = outcome.job.trial == winner;
  }
}

}  // namespace dingo
