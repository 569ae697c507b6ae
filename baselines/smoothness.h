#pragma once

#include "dingo/cluster/cluster.h"
#include "dingo/run/state.h"

namespace dingo {

/// What theorems on step sizes ask of the objective. L_i bounds the Hessian of f_i everywhere.
struct Smoothness {
  double mean = 0;  ///< Of the L_i, which bounds the Hessian of f.
  double root_mean_square = 0;
  double largest = 0;
  double workers = 0;  ///< So many equal workers would average noise as well as these do.
};

/// For options that are `theory`.
class SmoothnessTask {
 public:
  /// If it is `wanted`, throws InputError unless the model has such bounds.
  SmoothnessTask(Cluster& cluster, bool wanted);

  /// The first call of a run costs an exchange, in which each worker sends one number.
  Smoothness of(State& state) const;

 private:
  Cluster* cluster_;
  CrewTask task_;
};

}  // namespace dingo
