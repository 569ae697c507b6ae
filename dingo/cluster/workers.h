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

  const at::Tensor& point() const { return w_; }
  void move_to(const at::Tensor& w);
  /// Whether `value_and_gradient_at` would only repeat the last answer.
  bool has_evaluated(const at::Tensor& w) const;
  std::int64_t products() const;
  /// Of the local solves since the last call.
  SolverTally take_tally() { return std::exchange(tally_, {}); }
  /// In bytes.
  std::int64_t memory_budget() const { return problem_->memory_budget(); }

 private:
  friend class Cluster;
  friend class CrewTasks;
  friend class Examiner;
  friend class Observer;
  friend class ResidualTasks;

  /// Made when it is first needed, since a method can be constructed without it.
  Backend& backend();
  /// Of the workers that are addressed: all, or `only_`.
  Backend& addressed();
  Penalty penalty() const;
  Message regularised(const Evaluation& loss, const at::Tensor& w) const;
  /// The answer at the current point, which is kept for the trace with the terms' values.
  Message remember(const Evaluation& loss, std::vector<double> terms);
  /// What `evaluate` gives for one point, or else the answer for a point where the model throws.
  Evaluation tried(const std::function<Evaluation()>& evaluate, const at::Tensor& w);
  /// So many vectors of NaN.
  at::Tensor unknown(std::int64_t count) const;
  template <typename Job>
  void add_l2(Job& job) const;

  const Problem* problem_;
  std::shared_ptr<Backend> backend_;
  double share_;  ///< This process's share of all the rows.
  at::Tensor w_;
  Message here_;  ///< The answer at `w_`, if it has numbers.
  std::vector<double> terms_here_;
  bool outside_ = false;        ///< Whether f has been found to be infinite there.
  std::exception_ptr refusal_;  ///< What the model last threw, since the last iterate.
  SolverTally tally_;
  std::optional<std::int64_t> only_;  ///< A local number.
  std::shared_ptr<Backend> single_;   ///< Of the last worker that was addressed alone.
  std::int64_t single_of_ = -1;
  std::int64_t earlier_products_ = 0;  ///< Of its forerunners, and of no back end.
  std::shared_ptr<Backend> narrow_;    ///< Of the first worker, in float32.
};

}  // namespace dingo
