#include "experiments/results/run_folder.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "experiments/support/files.h"

namespace dingo {

Identity identity_of(const Job& job, const ProblemFacts& facts, std::set<std::string>* defaults) {
  Identity identity = identity_of(job, defaults);
  if (facts.kept_class_numbers) {
    identity["the numbering of the classes (model.labels)"] = "the labels' own";
  }
  identity["data checksum"] = facts.checksum;
  return identity;
}

std::string stop_rules(const Job& job) {
  return job.setup->filled.at("stop").brief();
}

Checkpoint RunFolder::begin(const Sharing& sharing) const {
  const std::filesystem::path file = path_ / checkpoint_file;
  Checkpoint checkpoint = std::filesystem::exists(file) ? read_checkpoint(file) : Checkpoint();
  checkpoint.identity = identity_of(*job_, *facts_);
  checkpoint.sharing = {std::max(sharing.jobs, checkpoint.sharing.jobs), sharing.gpus,
                        sharing.part};
  checkpoint.wall_seconds.reset();
  if (std::exchange(checkpoint.ending, std::nullopt)) {
    save(checkpoint);
  }
  std::filesystem::remove(path_ / errors_file);
  std::filesystem::remove(path_ / covariance_file);
  write_atomically(path_ / "trace.csv", checkpoint.trace);
  return checkpoint;
}

void RunFolder::save(const Checkpoint& checkpoint) const {
  write_checkpoint(path_ / checkpoint_file, checkpoint);
}

void RunFolder::save(const StandardErrors& errors, bool covariance) const {
  if (covariance) {
    write_atomically(path_ / covariance_file, tensor_npy(errors.covariance));
  }
  const nlohmann::json json{{"values", to_numbers(errors.values)},
                            {"caveats", errors.caveats},
                            {"kind", errors.kind},
                            {"formula", errors.formula}};
  write_atomically(path_ / errors_file, json.dump(2) + "\n");
}

void RunFolder::end(Checkpoint& checkpoint, const RunSummary& summary) const {
  const Reason reason = summary.ending.reason;
  checkpoint.snapshot = summary.last;
  if (reason != Reason::interrupted) {
    if (summary.statistics.defined() && summary.statistics.numel() > 0) {
      write_atomically(path_ / statistics_file, tensor_npy(summary.statistics));
    }
    write_atomically(path_ / "weights.npy", tensor_npy(summary.last.state.w));
  }
  if (reason != Reason::interrupted && reason != Reason::callback) {
    checkpoint.ending = summary.ending;
    checkpoint.stop = stop_rules(*job_);
    checkpoint.spent = summary.spent;
    if (!summary.trace.empty() && summary.trace[0].iteration == 0) {
      checkpoint.wall_seconds = summary.wall_seconds;
    }
  }
  save(checkpoint);  // It comes last, since it is what marks the run as done.
}

}  // namespace dingo
