#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <utility>

#include "dingo/cluster/message.h"
#include "dingo/derivatives/derivatives.h"
#include "dingo/problem/problem.h"

namespace dingo {

class Backend;
class Penalty;
class RankWorkers;

/// The workers of one process, as a task sees them. Every result is the sum over them of its share
/// of the rows times the worker's own, l2 term included, so the reduce that follows yields the
/// weighted average. In an exchange with one worker, it is that worker's term alone.
///
/// Where the model throws, other than at the start, f is infinite and all else is NaN, so that a
/// method refuses the step.
class Workers {
 public:
  explicit Workers(const Problem& problem);

  /// f as the one number and its gradient as the one vector, at the current point.
  Message value_and_gradient();
  /// The same at any point, leaving the caches as they are. At the current point it repeats the
  /// last answer.
  Message value_and_gradient_at(const at::Tensor& w);
  /// f at w + step p as numbers and, if asked, the gradients there as vectors.
  Message along(const at::Tensor& p, std::span<const double> steps, bool gradients);
  /// The Hessian times each row of `vectors`.
  at::Tensor hessian_products(const at::Tensor& vectors);
  /// The whole Hessian, in float64. The ledger counts it as a product for each weight.
  at::Tensor hessian_matrix();
  /// The gradient on a `fraction` of each shard, at least one row, drawn without replacement from
  /// the seed, `draw` and the worker's number. With `only`, that worker's term alone.
  at::Tensor batch_gradient(double fraction, std::int64_t draw,
                            std::optional<std::int64_t> only = std::nullopt);
  /// Runs the job on every worker, with the l2 weight added to its shift.
  at::Tensor solve_in_groups(GroupSolve job);
  /// The same, one worker at a time.
  at::Tensor solve(LocalSolve job);

  const at::Tensor& point() const;
  void move_to(const at::Tensor& w);
  /// Whether `value_and_gradient_at` would only repeat the last answer.
  bool has_evaluated(const at::Tensor& w) const;
  std::int64_t products() const;
  /// Of the local solves since the last call.
  SolverTally take_tally();
  /// In bytes.
  std::int64_t memory_budget() const;

 private:
  friend class RankWorkers;

  Workers(std::shared_ptr<RankWorkers> rank, std::optional<std::int64_t> one)
      : rank_(std::move(rank)), one_(one) {}

  Backend& backend() const;
  Penalty penalty() const;

  std::shared_ptr<RankWorkers> rank_;
  std::optional<std::int64_t> one_;  ///< The local number of the worker, in a view of one.
};

}  // namespace dingo
