#include "experiments/results/folder.h"

#include <array>
#include <nlohmann/json.hpp>
#include <set>
#include <utility>

#include "dingo/methods/auto.h"
#include "experiments/document/yaml.h"
#include "experiments/results/trace.h"
#include "experiments/results/weights.h"
#include "experiments/run/data_cache.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

constexpr const char* checkpoint_file = "checkpoint.bin";
constexpr const char* errors_file = "standard_errors.json";
constexpr std::array run_files{checkpoint_file, "trace.csv", "weights.npy", errors_file,
                               statistics_file};
constexpr std::array root_files{"summary.json", "config.yaml"};
constexpr std::array drawn_files{"figure.pdf", "figure.png", "report.html"};

std::string stop_rules(const Job& job) {
  return job.setup->filled.at("stop").brief();
}

void require_same_problem(const Identity& before, const Identity& now,
                          const std::set<std::string>& defaults, const fs::path& file) {
  Identity keys = before;
  keys.insert(now.begin(), now.end());
  std::string changes;
  for (const auto& entry : keys) {
    const auto value = [&](const Identity& identity) {
      return identity.contains(entry.first) ? identity.at(entry.first) : "not set";
    };
    // An option that is newer than the checkpoint counts as having had its default.
    const bool added = !before.contains(entry.first) && defaults.contains(entry.first);
    if (!added && value(before) != value(now)) {
      changes += text("\n  ", entry.first, " was ", value(before), " and is now ", value(now));
    }
  }
  if (!changes.empty()) {
    throw InputError(text("cannot resume ", file.string(), ", because the problem has changed:",
                          changes, "\nUndo the change, or start afresh with --out or --force"));
  }
}

fs::path encoding_path(const Setup& setup) {
  return fs::path(folder_name(setup.point)) / encoding_file;
}

void note_progress(Outcome& outcome, const Checkpoint& checkpoint) {
  outcome.last = checkpoint.snapshot.row;
  outcome.chosen = Auto::chosen(checkpoint.snapshot.state);
  outcome.carried = checkpoint.snapshot.carried;
  outcome.first_objective = checkpoint.snapshot.first_objective;
  outcome.first_gradient_norm = first_gradient_norm(checkpoint.trace);
  outcome.spent = checkpoint.ending ? checkpoint.spent : checkpoint.snapshot.row.ledger;
}

}  // namespace

void require_usable_folder(const fs::path& root, Existing existing, const Experiment& experiment) {
  const bool ours = fs::exists(root / "summary.json");
  if (std::error_code no; !ours && fs::equivalent(experiment.path, root / "config.yaml", no)) {
    throw InputError(text("the results would overwrite the config itself, ",
                          experiment.path.string(), "; choose another folder with --out"));
  }
  std::vector<fs::path> files(root_files.begin(), root_files.end());
  files.insert(files.end(), drawn_files.begin(), drawn_files.end());
  for (const Job& job : plan_jobs(experiment)) {
    files.push_back(encoding_path(*job.setup));
    for (const char* name : run_files) {
      files.insert(files.end(), {job.folder() / name, job.method_folder() / name});
    }
  }
  // The lock file shows that a run has been here, even if its summary was damaged and deleted.
  const bool allowed = existing == Existing::replace ||
                       (existing == Existing::resume && (ours || fs::exists(root / ".lock")));
  for (const fs::path& file : files) {
    if (!allowed && fs::exists(root / file)) {
      throw InputError(text((root / file).string(), " already exists. Use ",
                            ours ? "--resume to continue, " : "",
                            "--force to overwrite, or --out for another folder"));
    }
  }
}

ResultFolder::ResultFolder(fs::path root, Existing existing, const Experiment& experiment,
                           FactsBySetup facts)
    : root_(std::move(root)), lock_(root_), facts_(std::move(facts)) {
  require_usable_folder(root_, existing, experiment);
  for (const Job& job : plan_jobs(experiment)) {
    outcomes_.emplace_back().job = job;
  }
  if (existing == Existing::resume) {
    adopt_earlier_results();
  } else if (existing == Existing::replace) {
    remove_earlier_results();
  }
  write_summary();
  write_atomically(root_ / "config.yaml", yaml_text(experiment.filled()));
  for (const auto& [setup, known] : facts_) {
    if (!setup->has_terms()) {
      write_atomically(root_ / encoding_path(*setup), encoding_json(known.saved));
    }
  }
}

Identity ResultFolder::identity(const Job& job, std::set<std::string>* defaults) const {
  Identity identity = identity_of(job, defaults);
  if (facts_.at(job.setup).saved.kept_class_numbers) {
    identity["the numbering of the classes (model.labels)"] = "the labels' own";
  }
  identity["data checksum"] = facts_.at(job.setup).checksum;
  return identity;
}

// Only files that a run writes are removed, and folders only if that empties them.
void ResultFolder::remove_earlier_results() const {
  std::vector<fs::path> runs = listed_runs(root_ / "summary.json");
  for (const Outcome& outcome : outcomes_) {
    runs.push_back(outcome.job.folder());
  }
  for (const fs::path& run : runs) {
    for (fs::path folder = run; !folder.empty(); folder = folder.parent_path()) {
      std::error_code kept;
      for (const char* name : run_files) {
        fs::remove(root_ / folder / name, kept);
      }
      fs::remove(root_ / folder / encoding_file, kept);
      fs::remove(root_ / folder, kept);
    }
  }
  fs::remove(root_ / encoding_file);
  for (const char* name : drawn_files) {
    fs::remove(root_ / name);
  }
}

void ResultFolder::require_same_job(const Checkpoint& checkpoint, std::size_t job) {
  std::set<std::string> defaults;
  const Job& planned = outcomes_[job].job;
  Identity now = identity(planned, &defaults);
  if (checkpoint.version == 1 &&
      checkpoint.identity.at("data checksum") != now.at("data checksum")) {
    std::string& old = format_1_checksums_[planned.setup];
    old = old.empty() ? format_1_checksum(*planned.setup) : old;
    now["data checksum"] = old;
  }
  require_same_problem(checkpoint.identity, now, defaults, path_of(job) / checkpoint_file);
}

void ResultFolder::adopt_earlier_results() {
  std::set<fs::path> planned;
  for (std::size_t k = 0; k < outcomes_.size(); ++k) {
    Outcome& outcome = outcomes_[k];
    planned.insert(outcome.job.folder());
    if (const fs::path file = path_of(k) / checkpoint_file; fs::exists(file)) {
      const Checkpoint checkpoint = read_checkpoint(file);
      require_same_job(checkpoint, k);
      note_progress(outcome, checkpoint);
      // New stopping rules may let a run go on, unless it found no step or ended itself.
      if (checkpoint.ending &&
          (checkpoint.stop == stop_rules(outcome.job) || checkpoint.ending->reason == Reason::own ||
           checkpoint.spent.rounds > checkpoint.snapshot.row.ledger.rounds)) {
        outcome.ending = checkpoint.ending;
      }
    }
  }
  for (const fs::path& run : listed_runs(root_ / "summary.json")) {
    if (!planned.contains(run) && fs::exists(root_ / run / checkpoint_file)) {
      throw InputError(text("cannot resume ", root_.string(), ": the config no longer has the run ",
                            run.string(),
                            ". Undo the change, or start afresh with --out or --force"));
    }
  }
}

Checkpoint ResultFolder::begin(std::size_t job) {
  Outcome& outcome = outcomes_[job];
  Checkpoint checkpoint =
      outcome.last ? read_checkpoint(path_of(job) / checkpoint_file) : Checkpoint();
  checkpoint.identity = identity(outcome.job);
  if (std::exchange(checkpoint.ending, std::nullopt)) {
    save(job, checkpoint);
  }
  fs::remove(path_of(job) / errors_file);
  write_atomically(path_of(job) / "trace.csv", checkpoint.trace);
  outcome.started = true;
  write_summary();
  return checkpoint;
}

void ResultFolder::save(std::size_t job, const Checkpoint& checkpoint) const {
  write_checkpoint(path_of(job) / checkpoint_file, checkpoint);
}

void ResultFolder::save(std::size_t job, const StandardErrors& errors) const {
  const nlohmann::json json{{"values", to_numbers(errors.values)}, {"caveats", errors.caveats}};
  write_atomically(path_of(job) / errors_file, json.dump(2) + "\n");
}

void ResultFolder::end(std::size_t job, Checkpoint checkpoint, const RunSummary& summary) {
  Outcome& outcome = outcomes_[job];
  outcome.ending = summary.ending;
  if (!outcome.last) {
    outcome.wall_seconds = summary.wall_seconds;
  }
  checkpoint.snapshot = summary.last;
  if (outcome.finished()) {
    // The checkpoint comes last, since it is what marks the run as done.
    if (summary.statistics.defined() && summary.statistics.numel() > 0) {
      write_atomically(path_of(job) / statistics_file, tensor_npy(summary.statistics));
    }
    write_atomically(path_of(job) / "weights.npy", tensor_npy(summary.last.state.w));
    checkpoint.ending = summary.ending;
    checkpoint.stop = stop_rules(outcome.job);
    checkpoint.spent = summary.spent;
  }
  save(job, checkpoint);
  note_progress(outcome, checkpoint);
  write_summary();
}

void ResultFolder::publish_best_trials() const {
  for (const Outcome& outcome : outcomes_) {
    for (const char* name : {"trace.csv", "weights.npy", errors_file, statistics_file}) {
      if (outcome.reported && !outcome.job.trial->name.empty() &&
          fs::exists(root_ / outcome.job.folder() / name)) {
        write_atomically(root_ / outcome.job.method_folder() / name,
                         read_file(root_ / outcome.job.folder() / name, available_memory()).bytes);
      }
    }
  }
}

void ResultFolder::write_summary() {
  choose_best_trials(outcomes_);
  write_atomically(root_ / "summary.json", summary_json(outcomes_, facts_));
}

}  // namespace dingo
