#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "dingo/cluster/replies.h"
#include "dingo/core/random.h"
#include "dingo/solvers/batch.h"

namespace dingo {

/// The number of a tensor that every worker keeps between iterations.
enum class Slot : std::int64_t {};

/// The Hessians of a crew's workers. As an operator it suits the solvers of solvers/batch.h.
class CrewHessians : public batch::Operator {
 public:
  /// Each worker's Hessian times its row of `v`.
  virtual at::Tensor times(const at::Tensor& v) = 0;
  /// workers x d x d. The ledger counts d products for each worker.
  virtual at::Tensor matrices() = 0;
};

/// Some workers, each with its own objective f_i, state and reply, who run a task in step: as many
/// as fit on a GPU or in the CPU's cache, and one for a model that needs autograd. Every tensor has
/// the workers as its first dimension, and always holds the weights' own coordinates. Who works
/// with whom depends on the machine, so a task must keep the workers' rows apart.
///
/// f_i is the worker's mean loss plus the l2 term. Wherever there are `points`, one vector may
/// stand for all the workers'.
class Crew {
 public:
  struct Evaluation {
    at::Tensor values;  ///< In float64.
    at::Tensor gradients;
  };

  /// For each worker some of its rows, which it numbers from 0.
  using Rows = std::vector<std::vector<std::int64_t>>;

  virtual ~Crew() = default;

  virtual std::int64_t size() const = 0;
  /// The number in the cluster of the crew's i-th worker, its rows, and its share of all rows.
  virtual std::int64_t worker(std::int64_t i) const = 0;
  virtual std::int64_t rows(std::int64_t i) const = 0;
  virtual double share(std::int64_t i) const = 0;
  virtual std::int64_t iteration() const = 0;

  /// A new copy, for each worker, of the point that the driver has moved to.
  virtual at::Tensor point() const = 0;
  /// Change it in place or assign to it.
  virtual at::Tensor& state(Slot slot) = 0;

  virtual at::Tensor values(const at::Tensor& points) = 0;
  virtual Evaluation evaluate(const at::Tensor& points) = 0;
  virtual at::Tensor gradients(const at::Tensor& points) { return evaluate(points).gradients; }
  /// On a `fraction` of each shard, at least one row, drawn without replacement. Each call draws
  /// anew, from the seed, the iteration and the worker's number.
  virtual at::Tensor batch_gradients(const at::Tensor& points, double fraction) = 0;
  /// The two halves of that. The first draws so many of each worker's rows, in random order.
  virtual Rows draw_rows(const std::vector<std::int64_t>& /*counts*/) {
    TORCH_CHECK(false, "this crew has no batches");
  }
  /// The same rows may serve at several points. Without any, a worker has only its l2 term.
  virtual at::Tensor gradients_on(const at::Tensor& /*points*/, const Rows& /*rows*/) {
    TORCH_CHECK(false, "this crew has no batches");
  }
  /// points -= rate gradients_on(points, rows), in place and often faster. Every worker must have
  /// some rows.
  virtual void descend(const at::Tensor& points, const Rows& rows, double rate) {
    points.sub_(gradients_on(points, rows), rate);
  }
  /// Plus `shift` times the identity. It lasts until the task returns.
  virtual std::unique_ptr<CrewHessians> hessians(const at::Tensor& points, double shift) = 0;
  std::unique_ptr<CrewHessians> hessians(const at::Tensor& points) { return hessians(points, 0); }
  /// For the solvers, whose steps then show in the trace.
  virtual Workspace& workspace() = 0;

  /// The start of the i-th worker's stream for this purpose in this iteration.
  virtual Random random(std::string_view purpose, std::int64_t i) const = 0;
};

}  // namespace dingo
