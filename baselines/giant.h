#pragma once

#include <cstdint>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/method.h"

namespace dingo {

struct GiantOptions {
  double rho = 1e-4;
  SolverOptions solver = {};
  std::string schedule = "lazy";
  std::int64_t trial_steps = 4;

  void describe(OptionVisitor& visitor);
};

/// Wang, Roosta, Xu and Mahoney, "GIANT: Globally Improved Approximate Newton Method for
/// Distributed Optimization" (2018).
class Giant final : public Method {
 public:
  using Options = GiantOptions;
  static constexpr Caption caption{"GIANT", 1};

  Giant(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  Message local_directions(Workers& workers, const Message& in) const;

  Cluster* cluster_;
  Options options_;
  Task directions_;
  ValueSearch line_search_;
};

}  // namespace dingo
