#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/shards.h"
#include "dingo/derivatives/worker_group.h"

namespace dingo {

class Model;
struct GroupWork;
using OwnWork = GroupWork;

/// The loss at one or more points, in float64.
struct Evaluation {
  at::Tensor values;     ///< One for each point.
  at::Tensor gradients;  ///< points x d; undefined if not asked for.
};

/// Some local rows, each with the weight of its gradient.
struct Batch {
  std::vector<std::int64_t> rows;
  std::vector<double> weights;
};

/// Derivatives of a model's loss, without the l2 term, on the shards of one process.
///
/// Every result is the process's share of an average over the whole cluster: the sum over its
/// workers of s_i/n times the worker's own quantity. Arguments are contiguous and have the type of
/// the weights; results are new float64 tensors on the same device.
class Derivatives {
 public:
  virtual ~Derivatives() = default;

  /// The value and gradient at any `w`. Fills no cache and disturbs none, so that work done for
  /// the trace can neither shorten nor lengthen a method's time.
  virtual Evaluation evaluate(const at::Tensor& w) = 0;
  /// How many rows `w` classifies correctly, as an int64 scalar; undefined if the model does not
  /// classify. Touches no cache either.
  virtual at::Tensor count_correct(const at::Tensor& w) = 0;

  /// Sets the current point, to which everything below refers, and does no other work. The caller
  /// never changes `w` afterwards.
  virtual void move_to(const at::Tensor& w) = 0;
  /// The values, and the gradients if asked, at w + step p for each step.
  virtual Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) = 0;
  /// The value and gradient at the current point.
  virtual Evaluation here() = 0;
  /// The Hessian times each row of `vectors`.
  virtual at::Tensor hessian_products(const at::Tensor& vectors) = 0;
  /// The sum of the batch's row gradients, with the batch's weights and the rows' own.
  virtual at::Tensor batch_gradient(const Batch& batch) = 0;
  /// Runs `job.solve` for each worker and sums the results as they come: results x d.
  virtual at::Tensor solve_locally(const LocalSolve& job) = 0;
  /// The same for groups of workers that fit `memory_budget` bytes; by default, groups of one.
  virtual at::Tensor solve_in_groups(const GroupSolve& job, std::int64_t memory_budget);
  /// Lets each worker evaluate its loss at points of its choice.
  virtual void work_alone(const GroupWork& work);

  /// Hessian-vector products so far, counting one for each worker and vector.
  virtual std::int64_t products() const = 0;
};

/// Double backward through any model. Kept graphs stay within about `memory_budget` bytes.
std::unique_ptr<Derivatives> autograd_derivatives(std::shared_ptr<Model> model, Shards shards,
                                                  std::int64_t memory_budget);

struct LinearForm;

/// The closed form as tensor operations, for any device.
std::unique_ptr<Derivatives> tensor_derivatives(const LinearForm& form, Shards shards,
                                                at::ScalarType dtype);
/// The same, with about `memory_budget` bytes for what it keeps and for rows that it widens.
std::unique_ptr<Derivatives> tensor_derivatives_within(const LinearForm& form, Shards shards,
                                                       at::ScalarType dtype,
                                                       std::int64_t memory_budget);

/// The closed form as fused CPU kernels.
std::unique_ptr<Derivatives> tuned_derivatives(const LinearForm& form, Shards shards,
                                               at::ScalarType dtype);

/// The k-th of a fixed sequence of standard normal vectors like `w`, to test derivatives along.
at::Tensor fixed_direction(const at::Tensor& w, std::int64_t k);

}  // namespace dingo
