#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "dingo/derivatives/derivatives.h"

namespace dingo {

/// The mean losses of some workers, without the l2 term, each at a point of its own. Points and
/// vectors are contiguous matrices with a row for each worker, in the type of the weights. Nothing
/// here touches the current point's caches.
class OwnLosses {
 public:
  /// Returns each worker's Hessian times its row of `v`. One that is not `running` may be skipped.
  using Product = std::function<at::Tensor(const at::Tensor& v, const batch::Each<bool>& running)>;

  virtual ~OwnLosses() = default;

  /// The values are float64.
  virtual Evaluation evaluate(const at::Tensor& points, bool gradients) = 0;
  /// From one batch for each worker, in which all rows have the same weight.
  virtual at::Tensor batch_gradients(const at::Tensor& points, std::span<const Batch> batches) = 0;
  /// Valid for as long as this is.
  virtual Product hessians(const at::Tensor& points) = 0;
};

/// Work for some of a process's workers, who take their turns in groups.
struct OwnWork {
  std::vector<std::int64_t> workers;  ///< By their local numbers, as below.
  std::int64_t most_at_once = 1;
  std::int64_t bytes_each = 1;  ///< What `body` needs for a worker.
  std::int64_t memory_budget = 0;
  /// Called for one group after another, on the caller's thread.
  std::function<void(std::span<const std::int64_t> workers, OwnLosses&)> body;
};

}  // namespace dingo
