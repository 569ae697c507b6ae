#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <string>
#include <vector>

namespace dingo {

/// A measurement of each iterate, which becomes a column of the trace. It is off the ledger and the
/// clock.
struct Metric {
  /// In letters, digits and underscores. Without a function, it is one of `built_in_metrics`.
  std::string name;
  /// Called on rank 0 with the weights, which the model also holds meanwhile. If it throws, its
  /// cell stays empty and the run has a caveat.
  std::function<double(const at::Tensor& w)> function = nullptr;
};

std::vector<std::string> built_in_metrics();

/// The Euclidean distance from these weights.
Metric distance_to(const at::Tensor& weights, std::string name = "distance");

}  // namespace dingo
