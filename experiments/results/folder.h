#pragma once

#include <chrono>
#include <filesystem>
#include <map>
#include <vector>

#include "experiments/results/run_folder.h"
#include "experiments/support/folder_lock.h"

namespace dingo {

/// What to do about results that are already there.
enum class Existing : std::uint8_t { refuse, replace, resume };

/// Where a command writes, and how.
struct Destination {
  std::filesystem::path root;
  Existing existing = Existing::refuse;
  Part part = {};
};

/// Throws InputError if the root holds results, or files that results would overwrite, and
/// `existing` does not allow for them. Changes nothing.
void require_usable_folder(const Destination& to, const Experiment& experiment);

/// The result folder, locked, with the files that speak of all its runs. They follow from the runs'
/// checkpoints, so any part may write them.
class ResultFolder {
 public:
  /// Changes nothing until every earlier checkpoint has been found whole and fitting.
  ResultFolder(Destination to, const Experiment& experiment, FactsBySetup facts);

  std::vector<Outcome>& outcomes() { return outcomes_; }
  const FactsBySetup& facts() const { return facts_; }

  /// Notes that an outcome has changed. With many runs the summary follows after a delay, which
  /// keeps its cost to a small share of the time.
  void changed();
  /// Writes the summary if it is out of date, and that delay is over.
  void keep_up();
  void write_summary();
  /// Reads the checkpoints of the other parts' runs. True if any has reached a rung or its end.
  bool catch_up();
  /// Copies each method's best trial to the method's own folder.
  void publish_best_trials() const;

 private:
  using Clock = std::chrono::steady_clock;

  void write(const std::filesystem::path& file, std::string_view bytes) const;
  void remove_earlier_results() const;
  void adopt_earlier_results();
  void adopt(Outcome& outcome);

  Destination to_;
  FolderLock lock_;
  FactsBySetup facts_;
  std::vector<Outcome> outcomes_;
  std::map<const Setup*, std::string> format_1_checksums_;
  bool out_of_date_ = false;
  Clock::time_point next_summary_;
};

}  // namespace dingo
