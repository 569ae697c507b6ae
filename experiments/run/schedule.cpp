#include "experiments/run/schedule.h"

#include <algorithm>
#include <cmath>
#include <iostream>
#include <ranges>
#include <utility>

#include "experiments/results/table.h"
#include "experiments/support/log.h"

namespace dingo {

Schedule::Schedule(const Destination& to, const Experiment& experiment, FactsBySetup facts)
    : folder_(to, experiment, std::move(facts)), part_(to.part) {
  std::vector<Outcome>& outcomes = folder_.outcomes();
  const ProblemFacts& known = folder_.facts().at(outcomes[0].job.setup);
  std::cout << known.data_name << ": " << known.rows << " rows, "
            << (known.features > 0
                    ? text(known.features, known.sparse ? " sparse" : "", " features, ")
                    : "")
            << known.weights << " weights; " << known.derivatives << " derivatives on "
            << known.device << ", " << known.ranks << " x " << known.threads << " threads\n";
  for (std::size_t k = 0; k < outcomes.size(); ++k) {
    const Job& job = outcomes[k].job;
    batches_.resize(std::max(batches_.size(), job.batch + 1));
    batches_[job.batch].push_back(k);
    if (job.is_in(part_) && outcomes[k].finished()) {
      std::cout << job.name() << ": already finished\n";
    } else if (job.is_in(part_)) {
      left_.insert(k);
    }
  }
  for (std::size_t batch = 0; batch < batches_.size(); ++batch) {
    plan(batch);
  }
  runs_ = left_.size();
}

void Schedule::plan(std::size_t batch) {
  std::vector<Outcome>& outcomes = folder_.outcomes();
  const Job& first = outcomes[batches_[batch][0]].job;
  std::map<const Trial*, std::vector<std::size_t>> seeds;
  for (const std::size_t k : batches_[batch]) {
    seeds[outcomes[k].job.trial].push_back(k);
  }
  std::vector<std::vector<std::size_t>> trials;
  std::ranges::transform(seeds, std::back_inserter(trials),
                         [](auto& entry) { return entry.second; });

  const std::size_t rungs = rungs_of(first).size();
  for (std::size_t rung = 0; rung <= rungs; ++rung) {
    bool waits = false;
    for (const std::size_t k : trials | std::views::join) {
      if (const Outcome& outcome = outcomes[k];
          !outcome.is_over() && outcome.scores.size() <= rung) {
        waits = true;
        if (first.is_in(part_) && !taken_.contains(k)) {
          ready_[static_cast<std::int64_t>(k)] =
              rung < rungs ? static_cast<std::int64_t>(rung) : -1;
        }
      }
    }
    if (waits || rung == rungs) {
      return;
    }
    trials = survivors(std::move(trials), rung);
  }
}

std::vector<std::vector<std::size_t>> Schedule::survivors(
    std::vector<std::vector<std::size_t>> trials, std::size_t rung) {
  std::vector<Outcome>& outcomes = folder_.outcomes();
  const auto score_of = [&](const std::vector<std::size_t>& seeds) {
    std::vector<Score> scores(seeds.size());
    std::ranges::transform(seeds, scores.begin(),
                           [&](std::size_t k) { return outcomes[k].score(rung); });
    return median_of(scores);
  };
  std::ranges::sort(trials, {},
                    [&](const auto& seeds) { return std::pair(score_of(seeds), seeds[0]); });
  const Job& job = outcomes[trials[0][0]].job;
  const auto factor = static_cast<std::size_t>(job.setup->general.tune_halving.value_or(1));
  const std::size_t kept = (trials.size() + factor - 1) / factor;
  // Among three or more, the last place goes by where a trial is heading, to save a slow starter.
  if (kept >= 3) {
    const auto rest = trials | std::views::drop(kept - 1);
    std::iter_swap(rest.begin(), std::ranges::min_element(rest, {}, [&](const auto& seeds) {
                     const Score score = score_of(seeds);
                     return std::pair(score.cost, score.heading);
                   }));
  }
  // If a run has died before this rung, a resume may rank the trials otherwise.
  for (const std::size_t k : trials | std::views::drop(kept) | std::views::join) {
    if (!outcomes[k].is_over()) {
      outcomes[k].ending = {Reason::own,
                            text("it was not among the best ", kept, " after 1/",
                                 std::llround(1 / rungs_of(job)[rung]), " of the budget"),
                            "halved"};
      left_.erase(k);
      folder_.changed();
    }
  }
  trials.resize(kept);
  return trials;
}

Turn Schedule::take() {
  const auto first = ready_.extract(ready_.begin());
  taken_.insert(first.key());
  at_rungs_ += first.mapped() >= 0 ? 1 : 0;
  Outcome& outcome = folder_.outcomes()[first.key()];
  outcome.started = true;
  folder_.changed();
  return {first.key(), first.mapped()};
}

void Schedule::end(const Turn& turn, const Checkpoint& checkpoint) {
  Outcome& outcome = folder_.outcomes()[turn.job];
  outcome.note(checkpoint, checkpoint.ending);
  outcome.started = false;
  at_rungs_ -= turn.rung >= 0 ? 1 : 0;
  if (outcome.finished()) {
    left_.erase(turn.job);
  } else if (turn.rung < 0 || std::ssize(outcome.scores) <= turn.rung) {
    outcome.ending = {Reason::interrupted, "interrupted"};
    interrupted_ = true;
    return folder_.changed();  // It stays taken.
  }
  taken_.erase(turn.job);
  plan(outcome.job.batch);
  folder_.changed();
}

void Schedule::lose(const Turn& turn, const std::string& cause) {
  Outcome& outcome = folder_.outcomes()[turn.job];
  log_error(text(outcome.job.name(), ": ", cause));
  outcome.ending = {Reason::own_failure, cause, "died"};
  outcome.died = true;
  at_rungs_ -= turn.rung >= 0 ? 1 : 0;
  taken_.erase(turn.job);
  left_.erase(turn.job);
  plan(outcome.job.batch);
  folder_.changed();
}

std::string Schedule::name_of(const Turn& turn) {
  return folder_.outcomes()[turn.job].job.name();
}

Schedule::Closing Schedule::close() {
  // A part that ends meanwhile may write its summary before this one does. So this one looks again
  // after each writing, and the last summary is always the fullest.
  for (bool written = false; folder_.catch_up() || !written; written = true) {
    for (std::size_t batch = 0; part_.divides() && batch < batches_.size(); ++batch) {
      plan(batch);
    }
    folder_.write_summary();
  }
  std::vector<Outcome> shown = folder_.outcomes();
  const Closing closing{std::ranges::all_of(shown, &Outcome::is_over), left_.size(),
                        static_cast<std::size_t>(std::ranges::count(shown, true, &Outcome::died))};
  if (closing.whole) {
    folder_.publish_best_trials();
  }
  std::erase_if(shown, [&](const Outcome& one) { return !closing.whole && !one.job.is_in(part_); });
  std::cout << '\n' << outcome_table(shown) << std::flush;
  for (const Outcome& outcome : shown) {
    if (const std::string warning = outcome.warning(folder_.facts().at(outcome.job.setup));
        !warning.empty()) {
      log_warning(outcome.job.name() + ": " + warning);
    }
  }
  return closing;
}

}  // namespace dingo
