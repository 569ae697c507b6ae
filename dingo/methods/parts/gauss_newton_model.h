#pragma once

#include <ATen/core/Tensor.h>

#include <memory>

#include "dingo/cluster/residual_tasks.h"
#include "dingo/solvers/quadratic.h"

namespace dingo {

/// The form of G that suits the problem's size. Throws InputError if there are no squares.
GramForm gram_form(const Problem& problem, std::int64_t dense_limit);

/// The driver's knowledge of the objective around a point: f, its gradient g, and G = J'J with the
/// l2 term's Hessian, all for f = |r|^2 / 2. It is kept in the state. Where G is too large, a
/// sketch of it is kept, which preconditions CG on the workers' products.
class GaussNewtonModel {
 public:
  /// The limits are those of GaussNewtonOptions.
  GaussNewtonModel(Cluster& cluster, std::int64_t dense_limit, std::int64_t sketch,
                   std::int64_t cg_iterations);

  /// Makes sure that the state holds the model at `state.w`.
  void prepare(State& state);
  /// f at a trial point, with the l1 term. If that is at most `ceiling`, it also fetches the model
  /// there, and f counts as infinite unless the gradient is finite.
  double value_at(const at::Tensor& w, double ceiling);
  /// Moves the state to the last of those points, whose model it must have fetched.
  void accept(State& state);

  /// G + diag(shift).
  std::unique_ptr<Quadratic> shifted(State& state, const at::Tensor& shift);
  at::Tensor diagonal(const State& state) const;
  /// About that of G in the variables c = p / s.
  double largest_eigenvalue(const State& state, const at::Tensor& s) const;
  /// J's for the step `p`.
  at::Tensor bend(const State& state, const at::Tensor& p);
  bool dense() const { return form_ != GramForm::products; }
  /// Whether J has full rank at the state's point, and no digits were lost in forming G.
  bool sees_all_directions(const State& state) const;
  /// Relative to G's diagonal, the least shift that the solves can tell from none.
  double least_damping() const { return form_ == GramForm::triangle ? 1e-28 : 1e-15; }

 private:
  class ByProducts;

  void go_to(const at::Tensor& w);
  at::Tensor sketch(const State& state);
  /// G or its sketch, without the l2 term, plus a diagonal.
  std::unique_ptr<Quadratic> stored(const State& state, const at::Tensor& shift) const;

  Cluster* cluster_;
  std::int64_t directions_;  ///< Of the sketch.
  std::int64_t cg_iterations_;
  GramForm form_;
  ResidualTasks tasks_;
  bool cheap_;        ///< Whether G costs so little that every trial asks for it.
  at::Tensor l2_;     ///< For each weight.
  at::Tensor point_;  ///< The workers'.
  ResidualTasks::Expansion trial_;
};

}  // namespace dingo
