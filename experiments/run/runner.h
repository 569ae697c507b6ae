#pragma once

#include <filesystem>
#include <functional>
#include <optional>

#include "dingo/placement/world.h"
#include "experiments/results/folder.h"
#include "experiments/run/data_cache.h"

namespace dingo {

/// Runs an experiment's jobs. Every rank makes one, and only rank 0 writes or prints.
class Runner {
 public:
  /// Builds every problem once, so that no mistake is found after work has begun, and fills in the
  /// defaults that depend on the data and the machine. Only then does it touch the result folder.
  Runner(Experiment& experiment, const std::filesystem::path& out, Existing existing, World& world);

  /// False if `interrupted` became true on some rank before the end.
  bool run_all(const std::function<bool()>& interrupted);

 private:
  void agree_on_config(const Experiment& experiment);
  FactsBySetup try_problems(Experiment& experiment);
  bool is_finished(std::size_t job);
  const Problem& problem_for(const Job& job);
  void report() const;

  World* world_;
  std::vector<Job> jobs_;
  std::optional<ResultFolder> folder_;
  DataCache data_;
  Problem problem_;
  std::pair<const Setup*, std::int64_t> built_for_;  ///< With its seed.
};

}  // namespace dingo
