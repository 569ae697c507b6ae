#pragma once

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/preconditioner.h"
#include "dingo/run/method.h"

namespace dingo {

struct DiscoOptions {
  Preconditioner preconditioner = {};
  SolverOptions solver = {};

  void describe(OptionVisitor& visitor);
};

/// Zhang and Xiao, "DiSCO: Distributed Optimization for Self-Concordant Empirical Loss" (2015).
class Disco final : public Method {
 public:
  using Options = DiscoOptions;
  static constexpr Caption caption{"DiSCO", 2};

  Disco(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  Cluster* cluster_;
  Options options_;
  Workspace workspace_;
};

}  // namespace dingo
