#pragma once

#include "dingo/methods/kfac.h"
#include "dingo/run/run.h"

namespace dingo {

/// On a network, kfac makes the first progress far sooner than auto's other methods, and they make
/// the last. So auto opens with kfac, and goes on with its choice once kfac has slowed.
class Opening {
 public:
  /// Whether the model is such a network. All ranks agree on it.
  static bool suits(const Problem& problem);
  /// Whether an opening then gains, in a run that aims at rounds or else at seconds.
  static bool gains(const Problem& problem, const RunOptions& run, bool by_rounds);
  /// Whether the run that has this state is in its opening.
  static bool lasts(const State& state);

  explicit Opening(Cluster& cluster) : cluster_(&cluster), kfac_(cluster, {}) {}
  void plan_for(const RunOptions& run, bool by_rounds);
  /// A step of kfac while the opening lasts, and otherwise one of `next`.
  Step step(State& state, Method& next);

 private:
  Cluster* cluster_;
  Kfac kfac_;
  bool gains_ = false;
  double least_fall_ = 0;  ///< In a lap of iterations, as a share of f.
};

}  // namespace dingo
