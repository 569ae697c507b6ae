#pragma once

#include <array>
#include <filesystem>

#include "dingo/run/standard_errors.h"
#include "experiments/results/checkpoint.h"
#include "experiments/results/summary.h"
#include "experiments/results/weights.h"

namespace dingo {

inline constexpr const char* checkpoint_file = "checkpoint.bin";
inline constexpr const char* errors_file = "standard_errors.json";
inline constexpr const char* covariance_file = "covariance.npy";
/// What a run writes. A tuning's best trial has all but the first copied to its method's folder.
inline constexpr std::array run_files{checkpoint_file, "trace.csv",     "weights.npy",
                                      errors_file,     covariance_file, statistics_file};

/// The job's identity, with what only its data tells.
Identity identity_of(const Job& job, const ProblemFacts& facts,
                     std::set<std::string>* defaults = nullptr);
/// As a checkpoint holds them.
std::string stop_rules(const Job& job);

/// The files of one run. Only the process that runs it writes them, and its checkpoint alone says
/// how far it has come.
class RunFolder {
 public:
  RunFolder(const std::filesystem::path& root, const Job& job, const ProblemFacts& facts)
      : path_(root / job.folder()), job_(&job), facts_(&facts) {}

  const std::filesystem::path& path() const { return path_; }
  /// Its checkpoint, which has no trace if the run is new.
  Checkpoint begin(const Sharing& sharing) const;
  void save(const Checkpoint& checkpoint) const;
  void save(const StandardErrors& errors, bool covariance) const;
  /// A run that was interrupted, or paused by a callback, can go on from what this saves.
  void end(Checkpoint& checkpoint, const RunSummary& summary) const;

 private:
  std::filesystem::path path_;
  const Job* job_;
  const ProblemFacts* facts_;
};

}  // namespace dingo
