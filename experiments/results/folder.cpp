#include "experiments/results/folder.h"

#include <array>
#include <set>
#include <span>
#include <utility>

#include "experiments/document/yaml.h"
#include "experiments/run/data_cache.h"
#include "experiments/support/files.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

constexpr std::array root_files{"summary.json", "config.yaml"};
constexpr std::array drawn_files{"figure.pdf", "figure.png", "report.html"};

/// The option of a method whose file is not what it was, or empty.
std::string edited_method(const Identity& before, const Identity& now) {
  const std::size_t checksum = crc32_text(0).size();
  for (const auto& [key, value] : now) {
    const auto old = before.find(key);
    if (key.starts_with("methods.") && old != before.end() && old->second != value &&
        value.starts_with("crc32:") && old->second.starts_with("crc32:") &&
        value.substr(checksum) == old->second.substr(checksum)) {
      return key;
    }
  }
  return "";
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
    throw InputError(
        text("cannot resume ", file.string(), ", because the problem has changed:", changes,
             "\nUndo the change, ",
             edited_method(before, now).empty() ? "" : "delete that checkpoint to run it again, ",
             "or start afresh with --out or --force"));
  }
}

fs::path encoding_path(const Setup& setup) {
  return fs::path(folder_name(setup.folder)) / encoding_file;
}

}  // namespace

void require_usable_folder(const Destination& to, const Experiment& experiment) {
  const auto& [root, existing, part] = to;
  const bool ours = fs::exists(root / "summary.json");
  if (std::error_code no; !ours && fs::equivalent(experiment.path, root / "config.yaml", no)) {
    throw InputError(text("the results would overwrite the config itself, ",
                          experiment.path.string(), "; choose another folder with --out"));
  }
  std::vector<fs::path> files(root_files.begin(), root_files.end());
  files.insert(files.end(), drawn_files.begin(), drawn_files.end());
  std::set<fs::path> own;
  for (const Job& job : plan_jobs(experiment)) {
    files.push_back(encoding_path(*job.setup));
    for (const char* name : run_files) {
      files.insert(files.end(), {job.folder() / name, job.method_folder() / name});
      if (job.is_in(part)) {
        own.insert(job.folder() / name);
      }
    }
  }
  // The lock file shows that a run has been here, even if its summary was damaged and deleted.
  const bool allowed = existing == Existing::replace ||
                       (existing == Existing::resume && (ours || fs::exists(root / ".lock")));
  for (const fs::path& file : files) {
    if (!allowed && fs::exists(root / file) &&
        (!part.divides() || own.contains(file) || !exists_by_now(root, parts_folder))) {
      throw InputError(text(
          (root / file).string(), " already exists. Use ", ours ? "--resume to continue, " : "",
          part.divides() ? "" : "--force to overwrite, ", "or --out for another folder"));
    }
  }
}

ResultFolder::ResultFolder(Destination to, const Experiment& experiment, FactsBySetup facts)
    : to_(std::move(to)), lock_(to_.root, to_.part), facts_(std::move(facts)) {
  require_usable_folder(to_, experiment);
  for (const Job& job : plan_jobs(experiment)) {
    outcomes_.emplace_back().job = job;
  }
  if (to_.existing == Existing::replace) {
    remove_earlier_results();
  } else if (to_.existing == Existing::resume || to_.part.divides()) {
    adopt_earlier_results();
  }
  write_summary();
  write("config.yaml", yaml_text(experiment.filled()));
  for (const auto& [setup, known] : facts_) {
    if (!setup->has_terms()) {
      write(encoding_path(*setup), known.encoding);
    }
  }
}

void ResultFolder::write(const fs::path& file, std::string_view bytes) const {
  write_atomically(to_.root / file, bytes, to_.part.divides() ? text(".", to_.part.number) : "");
}

// Only files that a run writes are removed, and folders only if that empties them.
void ResultFolder::remove_earlier_results() const {
  std::vector<fs::path> runs = listed_runs(to_.root / "summary.json");
  for (const Outcome& outcome : outcomes_) {
    runs.push_back(outcome.job.folder());
  }
  for (const fs::path& run : runs) {
    for (fs::path folder = run; !folder.empty(); folder = folder.parent_path()) {
      std::error_code kept;
      for (const char* name : run_files) {
        fs::remove(to_.root / folder / name, kept);
      }
      for (const fs::path& file : fs::directory_iterator(to_.root / folder, kept)) {
        if (file.filename().string().starts_with("events.out.tfevents.")) {
          fs::remove(file, kept);
        }
      }
      fs::remove(to_.root / folder / encoding_file, kept);
      fs::remove(to_.root / folder, kept);
    }
  }
  fs::remove(to_.root / encoding_file);
  fs::remove_all(to_.root / parts_folder);
  for (const char* name : drawn_files) {
    fs::remove(to_.root / name);
  }
}

void ResultFolder::adopt(Outcome& outcome) {
  const Job& job = outcome.job;
  if (!exists_by_now(to_.root, job.folder() / checkpoint_file)) {
    return;
  }
  const fs::path file = to_.root / job.folder() / checkpoint_file;
  const Checkpoint checkpoint = read_checkpoint(file);
  // New stopping rules may let a run go on, unless it found no step or ended itself.
  const bool finished =
      checkpoint.ending &&
      (checkpoint.stop == stop_rules(job) || checkpoint.ending->reason == Reason::own ||
       checkpoint.spent.rounds > checkpoint.snapshot.row.ledger.rounds);

  std::set<std::string> defaults;
  Identity now = identity_of(job, facts_.at(job.setup), &defaults);
  if (checkpoint.version == 1 &&
      checkpoint.identity.at("data checksum") != now.at("data checksum")) {
    std::string& old = format_1_checksums_[job.setup];
    old = old.empty() ? format_1_checksum(*job.setup) : old;
    now["data checksum"] = old;
  }
  for (std::string key; finished && !(key = edited_method(checkpoint.identity, now)).empty();) {
    now[outcome.edited = key] = checkpoint.identity.at(key);
  }
  require_same_problem(checkpoint.identity, now, defaults, file);
  outcome.note(checkpoint, finished ? checkpoint.ending : std::nullopt);
}

bool ResultFolder::catch_up() {
  bool news = false;
  for (Outcome& outcome : outcomes_) {
    if (const std::size_t before = outcome.scores.size();
        !outcome.job.is_in(to_.part) && !outcome.is_over()) {
      adopt(outcome);
      news = news || outcome.scores.size() > before;
    }
  }
  return news;
}

void ResultFolder::adopt_earlier_results() {
  std::set<fs::path> planned;
  for (Outcome& outcome : outcomes_) {
    planned.insert(outcome.job.folder());
    adopt(outcome);
  }
  for (const fs::path& run : listed_runs(to_.root / "summary.json")) {
    if (!planned.contains(run) && fs::exists(to_.root / run / checkpoint_file)) {
      throw InputError(text("cannot resume ", to_.root.string(),
                            ": the config no longer has the run ", run.string(),
                            ". Undo the change, or start afresh with --out or --force"));
    }
  }
}

void ResultFolder::publish_best_trials() const {
  for (const Outcome& outcome : outcomes_) {
    for (const char* name : std::span(run_files).subspan(1)) {
      if (outcome.reported && !outcome.job.trial->name.empty() &&
          fs::exists(to_.root / outcome.job.folder() / name)) {
        write(outcome.job.method_folder() / name,
              read_file(to_.root / outcome.job.folder() / name, available_memory()).bytes);
      }
    }
  }
}

void ResultFolder::changed() {
  out_of_date_ = true;
  keep_up();
}

void ResultFolder::keep_up() {
  constexpr std::size_t few_runs = 64;
  if (out_of_date_ && (outcomes_.size() <= few_runs || Clock::now() >= next_summary_)) {
    write_summary();
  }
}

void ResultFolder::write_summary() {
  const Clock::time_point began = Clock::now();
  choose_best_trials(outcomes_);
  write("summary.json", summary_json(outcomes_, facts_));
  out_of_date_ = false;
  next_summary_ = began + 30 * (Clock::now() - began);
}

}  // namespace dingo
