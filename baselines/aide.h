#pragma once

#include "dingo/baselines/inexact_dane.h"
#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct AideOptions {
  InexactDaneOptions dane = {};
  double tau = 1;
  double q = 0;

  void describe(OptionVisitor& visitor);
};

/// InexactDANE with catalyst acceleration, from the same paper; one inner iteration for each outer.
class Aide final : public Method {
 public:
  using Options = AideOptions;
  static constexpr Caption caption{"AIDE", 4};

  Aide(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  Options options_;
  InexactDane dane_;
};

}  // namespace dingo
