#pragma once

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/method.h"

namespace dingo {

struct DinoOptions {
  double theta = 1e-4;
  double phi = 1e-6;
  double rho = 1e-4;
  SolverOptions solver = {};

  void describe(OptionVisitor& visitor);
};

/// Crane and Roosta, "DINO: Distributed Newton-Type Optimization Method" (ICML 2020). Unlike DINGO
/// it lowers f itself, so it cannot climb to a saddle point or a maximum.
class Dino final : public Method {
 public:
  using Options = DinoOptions;
  static constexpr Caption caption{"DINO", 8};

  Dino(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  Message local_directions(Workers& workers, const Message& in) const;

  Cluster* cluster_;
  Options options_;
  Task directions_;
  ValueSearch line_search_;
};

}  // namespace dingo
