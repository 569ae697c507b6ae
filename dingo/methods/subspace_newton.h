#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct SubspaceNewtonOptions {
  std::int64_t memory = 5;
  SolverOptions solver = {};

  void describe(OptionVisitor& visitor);
};

/// This project's method. It lowers f, convex or not, by a cubic-regularised Newton step (Nesterov
/// and Polyak 2006; Cartis, Gould and Toint 2011) within a small subspace (Vinyals and Povey 2012).
/// The subspace gains the workers' solutions with their absolute Hessians (Dauphin and others
/// 2014).
class SubspaceNewton final : public Method {
 public:
  using Options = SubspaceNewtonOptions;
  static constexpr Caption caption{"Subspace Newton", 10};
  static constexpr const char* name = "subspace-newton";

  SubspaceNewton(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool suits_any_problem() const override { return true; }

 private:
  void begin(State& state);
  at::Tensor local_directions(Workers& workers, const Message& in) const;

  Cluster* cluster_;
  Options options_;
  Task directions_;
  Task evaluation_and_directions_;
};

}  // namespace dingo
