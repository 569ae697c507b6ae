#pragma once

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct SgdOptions {
  double learning_rate = 1e-2;
  double batch_fraction = 0.2;

  void describe(OptionVisitor& visitor);
};

/// Steps along the average of the workers' mini-batch gradients.
class SyncSgd final : public Method {
 public:
  using Options = SgdOptions;
  static constexpr Caption caption{"Sync-SGD", 5};

  SyncSgd(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool takes_cohorts() const override { return true; }

 private:
  Cluster* cluster_;
  double learning_rate_;
  Task gradient_;
};

/// A parameter server: one worker reports a gradient computed at the weights that it last received,
/// and the driver applies it and answers with the new weights. The order of arrival comes from the
/// seed and not from a race, so that a run can be repeated.
class AsyncSgd final : public Method {
 public:
  using Options = SgdOptions;
  static constexpr Caption caption{"Async-SGD", 6};

  AsyncSgd(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  Cluster* cluster_;
  double learning_rate_;
  Task gradient_;
};

}  // namespace dingo
