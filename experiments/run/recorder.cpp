#include "experiments/run/recorder.h"

#include <nlohmann/json.hpp>

#include <iomanip>
#include <utility>

#include "experiments/results/trace.h"

namespace dingo {
namespace {

std::string description_of(const Job& job, const RunFolder& folder) {
  const nlohmann::json run{{"name", job.name()},
                           {"folder", folder.path()},
                           {"label", job.method->label},
                           {"method", job.method->name},
                           {"point", job.setup->point},
                           {"trial", job.trial->name},
                           {"seed", job.seed}};
  return run.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

}  // namespace

Recorder::Recorder(const RunFolder& folder, const Job& job, Desk& desk)
    : folder_(&folder),
      setup_(job.setup),
      desk_(&desk),
      checkpoint_(folder.begin(desk.sharing())),
      trace_(folder.path() / "trace.csv", true) {
  if (const std::string& log = setup_->general.log; !log.empty()) {
    log_ = python_hooks().open_log(log, description_of(job, folder), checkpoint_.trace);
  }
}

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
    folder_->save(checkpoint_);
    checkpoint_.snapshot = {};
    saved_ = Clock::now();
  }
  if (log_) {
    log_(row);
  }
  desk_->progress(text("round ", row.ledger.rounds, ", f ", row.objective, ", |g| ",
                       std::scientific, std::setprecision(2), row.gradient_norm),
                  share_spent(row, setup_->stop));
}

const Checkpoint& Recorder::finish(const RunSummary& summary) {
  trace_.sync();
  log_ = nullptr;
  folder_->end(checkpoint_, summary);
  return checkpoint_;
}

}  // namespace dingo
