#pragma once

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/core/options.h"
#include "dingo/run/state.h"

namespace dingo {

/// The first worker's Hessian as a stand-in for the whole one.
struct Preconditioner {
  bool enabled = false;
  double mu = 1e-4;
  std::int64_t iterations = 50;
  std::int64_t deflation = 0;
  double negligible_curvature = 0;
  std::int64_t sampled_rows = 0;
  double relative_mu = 0;
  bool float32 = false;

  void describe(OptionVisitor& visitor);
  /// (H_1 + mu I)^-1 r by CG, at the point of the last exchange. Costs no round.
  at::Tensor solve(Cluster& cluster, const at::Tensor& r, double tolerance) const;
  /// The same, with the deflation, which the first call finds and leaves in the state.
  at::Tensor solve(Cluster& cluster, State& state, const at::Tensor& r, double tolerance) const;
  /// Adapts `relative_mu` to the curvature that a step met, over the one that it expected.
  void learn(State& state, double curvature_ratio) const;
  /// Throws InputError if the options do not suit the model.
  void check(const Cluster& cluster) const;
};

}  // namespace dingo
