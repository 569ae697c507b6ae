#pragma once

#include <map>
#include <memory>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct AutoOptions {
  std::string aim = "auto";

  void describe(OptionVisitor& visitor);
};

class Opening;

/// Chooses a method and its options from the problem's shape, and never from timings, so that a run
/// repeats. The choice is kept in the state, where a resumed run finds it.
class Auto final : public Method {
 public:
  using Options = AutoOptions;
  static constexpr const char* name = "auto";
  static constexpr Caption caption{"auto", 16};
  static constexpr bool gives_way = true;

  Auto(Cluster& cluster, const Options& options);
  void plan_for(const RunOptions& run) override;
  bool needs_a_budget() const override { return false; }
  bool handles_box() const override { return true; }
  bool recover(State& state, Reason reason) override;
  Step step(State& state) override;

  /// What the run that has this state chose, in words; empty if it has taken no step, or is a run
  /// of neither this method nor kfac, which chooses its layers.
  static std::string chosen(const State& state);

 private:
  Cluster* cluster_;
  Options options_;
  std::map<int, std::shared_ptr<Method>> candidates_;
  int choice_ = 0;
  std::shared_ptr<Opening> opening_;  ///< For a network.
};

}  // namespace dingo
