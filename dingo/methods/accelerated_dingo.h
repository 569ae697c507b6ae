#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/dingo.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/method.h"

namespace dingo {

struct AcceleratedDingoOptions {
  std::int64_t memory = 5;
  DingoOptions dingo = {};

  void describe(OptionVisitor& visitor);
};

/// This project's extension of DINGO. It minimises the linearised gradient norm over DINGO's Case 1
/// direction and the recent directions and steps. The next local solves start from the gradient
/// that this model predicts, so they share an exchange with the check of the step: 4 rounds an
/// iteration. Every step passes DINGO's own tests, or is replaced by a DINGO step.
class AcceleratedDingo final : public Method {
 public:
  using Options = AcceleratedDingoOptions;
  static constexpr Caption caption{"Accelerated DINGO", 9};

  AcceleratedDingo(Cluster& cluster, const Options& options);
  Step step(State& state) override;

 private:
  std::optional<Step> subspace_step(State& state, const at::Tensor& vectors);
  Message local_solves(Workers& workers, const Message& in) const;

  Cluster* cluster_;
  Options options_;
  Dingo dingo_;
  GradientSearch line_search_;
  Task solves_;
  Task gradient_and_solves_;
};

}  // namespace dingo
