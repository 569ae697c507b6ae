#pragma once

#include <filesystem>
#include <map>
#include <set>
#include <vector>

#include "dingo/run/standard_errors.h"
#include "experiments/results/checkpoint.h"
#include "experiments/results/summary.h"
#include "experiments/support/files.h"

namespace dingo {

/// What to do about results that are already there.
enum class Existing : std::uint8_t { refuse, replace, resume };

/// Throws InputError if `root` holds results, or files that results would overwrite, and
/// `existing` does not allow for them. Changes nothing.
void require_usable_folder(const std::filesystem::path& root, Existing existing,
                           const Experiment& experiment);

/// The result folder, locked, as rank 0 keeps it.
class ResultFolder {
 public:
  /// Changes nothing until every earlier checkpoint has been found whole and fitting.
  ResultFolder(std::filesystem::path root, Existing existing, const Experiment& experiment,
               FactsBySetup facts);

  const std::vector<Outcome>& outcomes() const { return outcomes_; }
  const FactsBySetup& facts() const { return facts_; }
  std::filesystem::path path_of(std::size_t job) const {
    return root_ / outcomes_[job].job.folder();
  }

  /// Marks the job as running, and returns its checkpoint, which has no trace if it is new.
  Checkpoint begin(std::size_t job);
  void save(std::size_t job, const Checkpoint& checkpoint) const;
  void save(std::size_t job, const StandardErrors& errors) const;
  void end(std::size_t job, Checkpoint checkpoint, const RunSummary& summary);
  /// Copies each method's best trial to the method's own folder.
  void publish_best_trials() const;

 private:
  Identity identity(const Job& job, std::set<std::string>* defaults = nullptr) const;
  void require_same_job(const Checkpoint& checkpoint, std::size_t job);
  void remove_earlier_results() const;
  void adopt_earlier_results();
  void write_summary();

  std::filesystem::path root_;
  FolderLock lock_;
  FactsBySetup facts_;
  std::vector<Outcome> outcomes_;
  std::map<const Setup*, std::string> format_1_checksums_;
};

}  // namespace dingo
