#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "dingo/derivatives/evaluator.h"

namespace dingo {

/// Work for some of a process's workers, who take their turns in groups.
struct GroupWork {
  std::vector<std::int64_t> workers;  ///< By their local numbers, as below.
  std::int64_t most_at_once = 1;
  std::int64_t bytes_each = 1;  ///< What `body` needs for a worker.
  std::int64_t memory_budget = 0;
  /// Called for one group after another, on the caller's thread.
  std::function<void(std::span<const std::int64_t> workers, Evaluator&)> body;
};

/// Who runs a GroupSolve, and how.
struct SolvePlan {
  bool first_only = false;  ///< As in LocalSolve.
  bool in_step = true;      ///< Whether a group may have several workers.
  std::int64_t most_at_once = std::numeric_limits<std::int64_t>::max();
  std::int64_t memory_budget = std::numeric_limits<std::int64_t>::max();
  // As in LocalSolve:
  double negligible_curvature = 0;
  std::int64_t sampled_rows = 0;
};

/// One of the three ways to compute derivatives: tuned, tensor or autograd. It has the sums over
/// all its workers, which ignore where one shard ends and the next begins, and an Evaluator for
/// what a worker does alone.
class Backend : public Derivatives {
 public:
  explicit Backend(Shards shards) : shards_(std::move(shards)) {}

  at::Tensor solve_locally(const LocalSolve& job) final;
  at::Tensor solve_in_groups(const GroupSolve& job, std::int64_t memory_budget) final;
  std::int64_t products() const final { return products_; }

  /// This process's share of the whole Hessian at the common point, in float64. It counts as a
  /// product for each weight, which is how the default forms it.
  virtual at::Tensor hessian_matrix(const at::Tensor& like_w);
  /// For an objective of terms, this process's share of each at the last `evaluate` or `here`.
  virtual std::vector<double> term_values() const { return {}; }
  /// The same back end on one worker's shard alone, with empty caches.
  virtual std::unique_ptr<Backend> of_worker(std::int64_t local) = 0;
  const Shards& shards() const { return shards_; }

 protected:
  /// The weighted sum of the workers' results at the common point: results x d, in float64.
  virtual at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) = 0;
  /// The workers that solve are the first so many.
  std::int64_t solvers(const SolvePlan& plan) const {
    return plan.first_only ? 1 : shards_.workers();
  }
  void count_products(std::int64_t count) { products_ += count; }

 private:
  Shards shards_;
  std::int64_t products_ = 0;
};

class BlockLoss;
class Model;
class RowLoss;
class SteppedLoss;

/// With a `coupling`, which says how the loss couples its rows, it refuses to take only some. With
/// `batch_rows` it takes them in fixed batches instead.
std::unique_ptr<Backend> autograd_backend(std::shared_ptr<Model> model, const Shards& shards,
                                          std::int64_t memory_budget,
                                          const std::string& coupling = "",
                                          std::int64_t batch_rows = 0);
/// Its loss alone, which is tried on the first of these rows.
std::unique_ptr<BlockLoss> autograd_block_loss(std::shared_ptr<Model> model, const Shards& shards,
                                               const std::string& coupling,
                                               std::int64_t batch_rows = 0);
/// Autograd with the workers in step. Unless `always`, the CPU does only that work so which gains
/// by it.
std::unique_ptr<Backend> stepped_backend(const std::shared_ptr<Model>& model,
                                         std::shared_ptr<const SteppedLoss> loss,
                                         const Shards& shards, std::int64_t memory_budget,
                                         bool always);
std::unique_ptr<Backend> tensor_backend(const std::shared_ptr<const RowLoss>& loss,
                                        const Shards& shards, at::ScalarType dtype,
                                        std::int64_t memory_budget);
std::unique_ptr<Backend> tuned_backend(std::shared_ptr<const RowLoss> loss, Shards shards,
                                       at::ScalarType dtype);

}  // namespace dingo
