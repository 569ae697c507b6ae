#include "experiments/results/outcome.h"

#include <algorithm>
#include <limits>
#include <map>

#include "dingo/methods/subspace_newton.h"
#include "experiments/results/summary.h"

namespace dingo {
namespace {

double trial_score(const Outcome& outcome) {
  if (!outcome.finished() || !outcome.last || outcome.reason() == to_string(Reason::diverged)) {
    return std::numeric_limits<double>::infinity();
  }
  return outcome.job.setup->general.tune_by == "objective" ? outcome.last->objective
                                                           : outcome.last->gradient_norm;
}

double median_of(std::vector<double> values) {
  std::ranges::sort(values);
  return values[(values.size() - 1) / 2] / 2 + values[values.size() / 2] / 2;
}

}  // namespace

std::string Outcome::reason() const {
  return ending ? to_string(ending->reason) : started ? "running" : "pending";
}

std::string Outcome::warning(const ProblemFacts& facts) const {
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
  std::map<const Trial*, std::vector<double>> scores;
  for (const Outcome& outcome : outcomes) {
    scores[outcome.job.trial].push_back(trial_score(outcome));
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
