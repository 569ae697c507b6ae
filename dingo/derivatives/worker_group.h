#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "dingo/solvers/batch.h"

namespace dingo {

/// Some of a process's workers, which do their local work in step: as many as fit on a GPU, and one
/// for each thread on the tuned CPU path. A vector of the group is a matrix with a row for each
/// worker. As an operator the group is H_i + shift I, where H_i is the Hessian of worker i's mean
/// loss at the current point w, and the shift includes the l2 weight.
class WorkerGroup : public batch::Operator {
 public:
  virtual std::int64_t size() const = 0;
  /// The number in the cluster of the group's i-th worker, and how many rows it has.
  virtual std::int64_t worker(std::int64_t i) const = 0;
  virtual std::int64_t rows(std::int64_t i) const = 0;

  /// The k-th broadcast vector. Read only.
  virtual const at::Tensor& given(std::int64_t k) = 0;
  /// Where the k-th result goes. Starts at zero.
  virtual const at::Tensor& result(std::int64_t k) = 0;
  /// A spare vector with arbitrary contents.
  virtual const at::Tensor& spare(std::int64_t k) = 0;
  virtual Workspace& workspace() = 0;

  /// out = grad(w + step) - grad(w) + shift step, for the loss of one row of each worker or, if
  /// `row` is empty, for its mean loss.
  virtual void gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                               const at::Tensor& out) = 0;
};

/// Work that each worker does on its own.
struct GroupSolve {
  at::Tensor given;  ///< The broadcast vectors, one in each row; at least one.
  std::int64_t results = 1;
  double shift = 0;
  /// Allows a small shard to work in an orthonormal basis of its rows and the broadcast vectors,
  /// which is far cheaper. That basis changes from call to call, so ask for it only if `solve`
  /// combines vectors linearly and by inner products, and keeps none.
  bool small_basis = false;
  /// The vectors that a worker holds at once, besides the given ones and the results. Groups are
  /// sized by it.
  std::int64_t vectors = 10;
  /// May be called for several groups at once, from different threads.
  std::function<void(WorkerGroup&)> solve;
  /// Added to the shift, weight by weight. It rules out the small basis.
  at::Tensor diagonal = {};
  /// If given, the only rows of a worker that `solve` will use, which can make the small basis far
  /// smaller. It is called with the worker's number in the cluster and its count of rows.
  std::function<std::vector<std::int64_t>(std::int64_t worker, std::int64_t rows)> rows_used =
      nullptr;
};

}  // namespace dingo
