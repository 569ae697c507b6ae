#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "experiments/config/setup.h"
#include "experiments/support/sharing.h"

namespace dingo {

/// A whole config, checked: one setup for each point of its sweep.
struct Experiment {
  std::filesystem::path path;
  Node given;  ///< After the overrides.
  std::vector<Setup> setups;

  /// The config with every default filled in that is the same at all points.
  Node filled() const;
};

/// `operands` are the config's path and its overrides. Reads no data.
Experiment read_experiment(const std::vector<std::string>& operands);

/// One run of one method. It points into an experiment.
struct Job {
  const Setup* setup = nullptr;
  std::int64_t seed = 0;
  const MethodEntry* method = nullptr;
  const Trial* trial = nullptr;
  /// A number that the runs of a tuning with halving share. Any other run has its own.
  std::size_t batch = 0;

  bool is_in(const Part& part) const {
    return !part.divides() || batch % part.count + 1 == part.number;
  }

  /// Within the result folder: where the method's reported files go, and where this run's do.
  std::filesystem::path method_folder() const;
  std::filesystem::path folder() const;
  /// For people.
  std::string name() const;
};

/// Jobs on the same problem follow one another.
std::vector<Job> plan_jobs(const Experiment& experiment);

/// Everything that decides a run's iterates, by dotted key. Files count by their contents, and the
/// data's by the checksum that the caller adds.
using Identity = std::map<std::string, std::string>;
/// `defaults` gets the keys that have their default values.
Identity identity_of(const Job& job, std::set<std::string>* defaults = nullptr);

}  // namespace dingo
