#include "experiments/results/scores.h"

#include <algorithm>
#include <cmath>

#include "dingo/run/condition.h"
#include "experiments/results/trace.h"

namespace dingo {
namespace {

bool reaches_target(const Ending& ending, const StopOptions& stop) {
  const auto is_target = [&](const std::string& rule) {
    return ending.message.ends_with(rule) && !is_cost(Condition(rule).column);
  };
  return ending.reason == Reason::gradient_norm ||
         (ending.reason == Reason::target && std::ranges::any_of(stop.when, is_target));
}

/// The share of the budget that was spent, and the value, at each line so far.
using Course = std::vector<std::pair<double, double>>;

double heading_of(const Course& course) {
  const auto [now, value] = course.back();
  const auto [then, earlier] =
      *std::ranges::find_if(course, [half = now / 2](auto line) { return line.first >= half; });
  const double heading = value + (value - earlier) / (now - then) * (1 - now);
  return std::isfinite(heading) ? heading : value;
}

}  // namespace

Score median_of(const std::vector<Score>& scores) {
  const auto median = [&](double Score::* part) {
    std::vector<double> values(scores.size());
    std::ranges::transform(scores, values.begin(), part);
    std::ranges::sort(values);
    return values[(values.size() - 1) / 2] / 2 + values[values.size() / 2] / 2;
  };
  return {median(&Score::cost), median(&Score::value), median(&Score::heading)};
}

std::vector<double> rungs_of(const Job& job) {
  std::vector<double> shares;
  const std::optional<std::int64_t> factor = job.setup->general.tune_halving;
  for (std::int64_t cut = factor.value_or(0); factor && cut <= std::ssize(job.method->trials);
       cut *= *factor) {
    shares.insert(shares.begin(), 1 / static_cast<double>(cut));
  }
  return shares;
}

double share_spent(const TraceRow& row, const StopOptions& stop) {
  const auto share = [](double used, std::optional<double> budget) {
    return budget && *budget > 0 ? used / *budget : 0;
  };
  return std::max({share(row.ledger.rounds, stop.rounds), share(row.iteration, stop.iterations),
                   share(row.seconds, stop.seconds),
                   share(row.network_seconds.value_or(0), stop.network_seconds)});
}

std::vector<Score> scores_in(const std::string& trace, const Job& job,
                             const std::optional<Ending>& ending) {
  if (job.trial->name.empty()) {
    return std::vector<Score>(ending ? 1 : 0);
  }
  const Criterion& criterion = job.setup->criterion;
  const std::vector<double> rungs = rungs_of(job);
  const auto lines = read_columns(trace, {"iteration", "rounds", "seconds", "network_seconds",
                                          criterion.column, criterion.cost});
  std::vector<Score> scores;
  Course course;
  Score score;
  for (const auto& line : lines) {
    if (const std::optional<double>& value = line[4]) {
      score.value = !std::isfinite(*value) ? Score().value : criterion.rises ? -*value : *value;
    }
    if (ending && &line == &lines.back()) {
      score.heading = score.value;
      score.cost =
          reaches_target(*ending, job.setup->stop) ? line[5].value_or(score.cost) : score.cost;
      scores.resize(rungs.size() + 1, ending->reason == Reason::diverged ? Score() : score);
    }
    TraceRow row;
    row.iteration = std::llround(line[0].value_or(0));
    row.ledger.rounds = std::llround(line[1].value_or(0));
    row.seconds = line[2].value_or(0);
    row.network_seconds = line[3];
    course.emplace_back(share_spent(row, job.setup->stop), score.value);
    while (scores.size() < rungs.size() && course.back().first >= rungs[scores.size()]) {
      score.heading = heading_of(course);
      scores.push_back(score);
    }
  }
  return scores;
}

}  // namespace dingo
