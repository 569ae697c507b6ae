#pragma once

#include <filesystem>
#include <functional>
#include <utility>

#include "dingo/placement/world.h"
#include "experiments/run/data_cache.h"
#include "experiments/run/desk.h"

namespace dingo {

/// Carries out a desk's errands. Every rank makes one, and only rank 0 writes or prints.
class Runner {
 public:
  /// It fills in the experiment's defaults that depend on the data and the machine.
  Runner(Experiment& experiment, std::filesystem::path root, World& world, DataCache& data,
         std::function<bool()> interrupted);

  /// Only rank 0 has the desk.
  void serve(Desk* desk);

 private:
  void agree_on_config();
  Errand shared_errand(Desk* desk);
  /// Builds every problem once, so that no mistake is found after work has begun.
  void survey();
  void build(Setup& setup, std::int64_t seed);
  void run_turn(const Turn& turn, Desk* desk);

  Experiment* experiment_;
  std::filesystem::path root_;
  World* world_;
  DataCache* data_;
  std::function<bool()> interrupted_;
  std::vector<Job> jobs_;
  std::int64_t threads_ = 0;
  FactsBySetup facts_;
  Problem problem_;
  std::vector<Metric> metrics_;
  std::pair<const Setup*, std::int64_t> built_for_;  ///< With its seed.
};

}  // namespace dingo
