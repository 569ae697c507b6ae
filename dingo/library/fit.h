#pragma once

#include <torch/nn/module.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "dingo/library/settings.h"
#include "dingo/problem/terms.h"
#include "dingo/run/run.h"
#include "dingo/run/standard_errors.h"

namespace dingo {

// The three kinds of term. A function gets the same few rows of each tensor.
Term squares_term(Term::Function residuals, std::vector<at::Tensor> rows, double weight = 1);
Term mean_term(Term::Function values, std::vector<at::Tensor> rows, double weight = 1);
Term whole_term(std::function<at::Tensor()> value, double weight = 1);

struct FitOptions {
  MethodRegistry::Factory method = method_named("auto");
  ObjectiveOptions objective = {};  ///< With no penalty unless it is given.
  PartitionOptions cluster = {.workers = 1};
  StopOptions stop = {.gradient_norm = 0};
  std::int64_t seed = 0;
  std::function<void(const Snapshot&)> on_row = nullptr;     ///< Called after each iterate.
  std::function<bool(const Snapshot&)> stop_when = nullptr;  ///< The same; true ends the run.
  std::int64_t observe_every = 1;                            ///< As in RunOptions.
  LinkOptions link = {};  ///< Compression, participation and drop-outs.
  std::optional<NetworkOptions> network = std::nullopt;
  std::vector<Metric> metrics = {};
};

struct Fit : RunSummary {
  /// Goes over the rows again.
  std::function<StandardErrors()> standard_errors;
  /// The same, with what you know of the objective.
  std::function<StandardErrors(const ErrorOptions&)> standard_errors_with = nullptr;
};

/// Minimises the sum of the terms over the module's trainable parameters, as `minimize` does a
/// loss.
Fit fit(const std::shared_ptr<torch::nn::Module>& module, std::vector<Term> terms,
        const FitOptions& options = {});
/// The same over leaf tensors that require a gradient. For bounds they are named 0, 1 and so on.
Fit fit(const std::vector<at::Tensor>& weights, std::vector<Term> terms,
        const FitOptions& options = {});

}  // namespace dingo
