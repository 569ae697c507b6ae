#include "experiments/results/outcome.h"

#include <algorithm>
#include <limits>
#include <map>

#include "dingo/methods/subspace_newton.h"
#include "experiments/results/summary.h"

namespace dingo {
namespace {

constexpr double worst_score = std::numeric_limits<double>::infinity();

struct TrialScores {
  std::vector<double> rounds;
  std::vector<double> finals;

  void add(const Outcome& outcome) {
    const std::string& by = outcome.job.setup->general.tune_by;
    const bool sound =
        outcome.finished() && outcome.last && outcome.reason() != to_string(Reason::diverged);
    const bool races =
        sound && by == "rounds" && outcome.reason() == to_string(Reason::gradient_norm);
    rounds.push_back(races ? static_cast<double>(outcome.spent.rounds) : worst_score);
    finals.push_back(!sound                  ? worst_score
                     : by == "gradient_norm" ? outcome.last->gradient_norm
                                             : outcome.last->objective);
  }
};

double median_of(std::vector<double> values) {
  std::ranges::sort(values);
  return values[(values.size() - 1) / 2] / 2 + values[values.size() / 2] / 2;
}

}  // namespace

std::string Outcome::reason() const {
  return ending ? ending->name() : started ? "running" : "pending";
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

std::string Outcome::criterion() const {
  const std::string& by = job.setup->general.tune_by;
  return by == "rounds" ? "fewest rounds to stop.gradient_norm, or else least final objective"
                        : "least final " + by;
}

void choose_best_trials(std::vector<Outcome>& outcomes) {
  std::map<const Trial*, TrialScores> scores;
  for (const Outcome& outcome : outcomes) {
    scores[outcome.job.trial].add(outcome);
  }
  std::map<const MethodEntry*, const Trial*> best;
  for (Outcome& outcome : outcomes) {
    const Trial*& winner = best[outcome.job.method];
    if (winner == nullptr) {
      winner = &*std::ranges::min_element(outcome.job.method->trials, {}, [&](const Trial& trial) {
        return std::pair(median_of(scores.at(&trial).rounds), median_of(scores.at(&trial).finals));
      });
    }
    outcome.reported = outcome.job.trial == winner;
  }
}

}  // namespace dingo
