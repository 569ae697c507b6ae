#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/method.h"

namespace dingo {

struct DingoOptions {
  double theta = 1e-4;
  double phi = 1e-6;
  double rho = 1e-4;
  std::string schedule = "lazy";
  std::int64_t trial_steps = 4;
  SolverOptions solver = {};

  void describe(OptionVisitor& visitor);
};

/// Algorithm 1 of Crane and Roosta, "DINGO: Distributed Newton-Type Method for Gradient-Norm
/// Optimization" (arXiv 1901.05134), under inexact update.
class Dingo final : public Method {
 public:
  using Options = DingoOptions;
  static constexpr Caption caption{"DINGO", 0};

  Dingo(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  struct Direction {
    at::Tensor p;
    at::Tensor hg;
    int step_case = 0;
  };

  Direction direction(const at::Tensor& g);
  Message first_solves(Workers& workers, const Message& in) const;
  Message second_solves(Workers& workers, const Message& in) const;

  Cluster* cluster_;
  Options options_;
  bool lazy_;
  Task first_solves_;
  Task second_solves_;
  GradientSearch line_search_;
};

}  // namespace dingo
