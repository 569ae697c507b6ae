#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/core/options.h"

// The local work of federated methods.

namespace dingo {

struct BatchOptions {
  double batch_fraction = 0.2;
  std::optional<std::int64_t> batch_size = std::nullopt;

  void describe(OptionVisitor& visitor);
  /// For each worker.
  std::vector<std::int64_t> sizes(const Crew& crew) const;
  /// On a new batch.
  at::Tensor gradients(Crew& crew, const at::Tensor& points) const;
};

/// All but the learning rate.
struct LocalStepOptions {
  std::int64_t steps = 10;
  std::optional<std::int64_t> epochs = std::nullopt;
  BatchOptions batch = {};
  std::string optimizer = "sgd";
  std::optional<double> momentum = std::nullopt;
  bool keep_moments = false;
  double weight_decay = 0;
  double decay = 1;
  double participation = 1;

  void describe(OptionVisitor& visitor);
};

class LocalSteps {
 public:
  /// Changes a batch's gradients at the points y, in place. It may be null.
  using Correction = std::function<void(const at::Tensor& gradients, const at::Tensor& y)>;
  struct Done {
    at::Tensor change;         ///< y - w.
    at::Tensor mean_gradient;  ///< Of the corrected ones, if it was asked for.
  };

  /// Passes the participation on to the link.
  LocalSteps(Cluster& cluster, const LocalStepOptions& options);

  /// From the driver's point w, where `rate` is that of the first iteration.
  Done run(Crew& crew, double rate, const Correction& correct, bool with_mean = false) const;

 private:
  LocalStepOptions options_;
  std::optional<Slot> moments_;  ///< With `keep_moments`.
  std::optional<Slot> count_;
};

}  // namespace dingo
