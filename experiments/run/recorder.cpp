#include "experiments/run/recorder.h"

#include <algorithm>
#include <iomanip>
#include <utility>

#include "experiments/results/trace.h"
#include "experiments/support/launch.h"

namespace dingo {
namespace {

/// Of the budget that will run out first.
double share_done(const TraceRow& row, const StopOptions& stop) {
  const auto share = [](double used, std::optional<double> budget) {
    return budget && *budget > 0 ? used / *budget : 0;
  };
  return std::max({share(row.ledger.rounds, stop.rounds), share(row.iteration, stop.iterations),
                   share(row.seconds, stop.seconds),
                   share(row.network_seconds.value_or(0), stop.network_seconds)});
}

}  // namespace

Recorder::Recorder(ResultFolder& folder, std::size_t job)
    : folder_(&folder),
      job_(job),
      setup_(folder.outcomes()[job].job.setup),
      name_(text("[", job + 1, "/", folder.outcomes().size(), "] ",
                 folder.outcomes()[job].job.name())),
      checkpoint_(folder.begin(job)),
      trace_(folder.path_of(job) / "trace.csv", true),
      status_(output_is_terminal()) {}

std::optional<Snapshot> Recorder::take_resume_point() {
  return checkpoint_.trace.empty() ? std::nullopt
                                   : std::optional(std::exchange(checkpoint_.snapshot, {}));
}

bool Recorder::will_save() {
  const std::chrono::duration<double> period(setup_->general.checkpoint_seconds);
  due_ = checkpoint_.trace.empty() || Clock::now() - saved_ >= period;
  return due_;
}

void Recorder::record(const Snapshot& now) {
  const TraceRow& row = now.row;
  const std::string lines = (row.iteration == 0 ? trace_header(row) : "") + trace_line(row);
  trace_.write(lines);
  checkpoint_.trace += lines;
  if (std::exchange(due_, false)) {
    checkpoint_.snapshot = now;
    folder_->save(job_, checkpoint_);
    checkpoint_.snapshot = {};
    saved_ = Clock::now();
  }
  status_.update(text(name_, ": round ", row.ledger.rounds, ", f ", row.objective, ", |g| ",
                      std::scientific, std::setprecision(2), row.gradient_norm),
                 share_done(row, setup_->stop));
}

void Recorder::finish(const RunSummary& summary) {
  trace_.sync();
  folder_->end(job_, checkpoint_, summary);
}

}  // namespace dingo
