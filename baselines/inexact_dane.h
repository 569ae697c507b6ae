#pragma once

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct InexactDaneOptions {
  double learning_rate = 1e-3;
  double eta = 1;
  double mu = 0;
  std::int64_t steps = 50;
  std::int64_t epochs = 1;

  void describe(OptionVisitor& visitor);
};

/// Reddi, Konecny, Richtarik, Poczos and Smola, "AIDE: Fast and Communication Efficient Distributed
/// Optimization" (2016), with SVRG as the local solver.
class InexactDane final : public Method {
 public:
  using Options = InexactDaneOptions;
  static constexpr Caption caption{"InexactDANE", 3};

  InexactDane(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool takes_cohorts() const override { return true; }

  /// The next iterate for the objective f + (tau/2) |w - y|^2.
  at::Tensor iterate(const State& state, double tau, const at::Tensor& y);

 private:
  Message local_steps(Workers& workers, const Message& in) const;
  void svrg(WorkerGroup& local, std::int64_t iteration) const;

  Cluster* cluster_;
  Options options_;
  Task steps_;
};

}  // namespace dingo
