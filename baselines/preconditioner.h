#pragma once

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/core/options.h"

namespace dingo {

/// The first worker's Hessian as a stand-in for the whole one.
struct Preconditioner {
  bool enabled = false;
  double mu = 1e-4;
  std::int64_t iterations = 50;

  void describe(OptionVisitor& visitor);
  /// (H_1 + mu I)^-1 r by CG, at the point of the last exchange. Costs no round.
  at::Tensor solve(Cluster& cluster, const at::Tensor& r, double tolerance) const;
};

}  // namespace dingo
