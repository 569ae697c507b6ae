#pragma once

#include "dingo/problem/assembly/assembly.h"
#include "dingo/run/vetting.h"

// What `minimize` and `fit` do with their options, whose fields have the same names.

namespace dingo {

template <typename Options>
Blueprint blueprint_of(const Model& model, const Options& options) {
  const at::Tensor start = model.weights();
  if (start.scalar_type() != at::kFloat && start.scalar_type() != at::kDouble) {
    throw InputError(text("the weights must be float32 or float64, not ", start.scalar_type()));
  }
  return {{options.seed, start.scalar_type(), start.device(), options.objective, options.cluster}};
}

/// Warns of the problem's notes, runs the method and leaves its result in the model.
template <typename Options>
RunSummary run_in_process(const Problem& problem, const Options& options) {
  for (const std::string& note : problem.notes) {
    TORCH_WARN(note);
  }
  RunSummary summary = train(problem, options.method,
                             {.stop = options.stop,
                              .network = options.network,
                              .on_row = options.on_row,
                              .stop_when = options.stop_when,
                              .observe_every = options.observe_every,
                              .link = options.link,
                              .metrics = options.metrics});
  if (!summary.caveat.empty()) {
    TORCH_WARN(summary.caveat);
  }
  return summary;
}

}  // namespace dingo
