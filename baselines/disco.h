#pragma once

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/method.h"

namespace dingo {

struct DiscoOptions {
  bool preconditioner = false;
  double mu = 1e-4;
  std::int64_t preconditioner_iterations = 50;
  SolverOptions solver = {};

  void describe(OptionVisitor& visitor);
};

/// Zhang and Xiao, "DiSCO: Distributed Optimization for Self-Concordant Empirical Loss" (2015).
class Disco final : public Method {
 public:
  using Options = DiscoOptions;

  Disco(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  at::Tensor precondition(const at::Tensor& r) const;

  Cluster* cluster_;
  Options options_;
  Workspace workspace_;
};

}  // namespace dingo
