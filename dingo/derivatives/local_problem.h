#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// One worker's view of f_i at the current point w. As an operator it is H_i + shift I, where H_i
/// is the Hessian of the worker's mean loss and the shift includes the l2 weight.
///
/// Workers take their turns one at a time, which is slow on a GPU; see WorkerGroup.
class LocalProblem : public LinearOperator {
 public:
  static constexpr std::int64_t all_rows = -1;

  /// The worker's number in the cluster.
  virtual std::int64_t worker() const = 0;
  virtual std::int64_t rows() const = 0;

  /// The k-th broadcast vector. Read only.
  virtual const at::Tensor& given(std::int64_t k) const = 0;
  /// Where the k-th result goes. Starts at zero.
  virtual const at::Tensor& result(std::int64_t k) = 0;
  /// A spare vector with arbitrary contents.
  const at::Tensor& spare(std::size_t k) { return spares_.vector(k, given(0)); }
  Workspace& workspace() { return workspace_; }

  /// out = grad(w + step) - grad(w) + shift step, for the loss of one of the worker's rows or for
  /// the mean loss of `all_rows`.
  virtual void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) = 0;

 private:
  Workspace spares_;
  Workspace workspace_;
};

/// Work that each worker does on its own.
struct LocalSolve {
  at::Tensor given;  ///< The broadcast vectors, one in each row; at least one.
  std::int64_t results = 1;
  double shift = 0;
  /// Only the first local worker solves, and its results are returned unweighted.
  bool first_only = false;
  /// May be called for several workers at once, from different threads.
  std::function<void(LocalProblem&)> solve;
  std::int64_t most_at_once = std::numeric_limits<std::int64_t>::max();
  // As in GroupSolve:
  bool small_basis = false;
  at::Tensor diagonal = {};
  std::function<std::vector<std::int64_t>(std::int64_t worker, std::int64_t rows)> rows_used =
      nullptr;
  /// Lets the tuned path leave out the rows with less than this share of their shard's mean
  /// curvature. Only for a solve that takes nothing but Hessian products.
  double negligible_curvature = 0;
  /// Likewise, lets it estimate the Hessian from about this many rows, each drawn with a chance in
  /// proportion to its curvature. 0 is all of them.
  std::int64_t sampled_rows = 0;
};

}  // namespace dingo
