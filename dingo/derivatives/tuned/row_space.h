#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/tuned/shard_problem.h"

// A worker with s rows and many more features never leaves the span of its rows and the broadcast
// vectors. Let L L^T = X X^T. Then Q = X^T L^-T is an orthonormal basis of the rows, in which the
// worker's problem is the same linear model with the s x s design matrix L. One further coordinate
// for each broadcast vector holds the part outside the rows, where the Hessian is just the shift.

namespace dingo::tuned {

/// L and its inverse in float64, as triangular design matrices.
struct GramFactors {
  at::Tensor lower;
  at::Tensor inverse;
};

/// Whether the row space pays: its factors then take no more room than the rows would as floats.
bool row_space_pays(std::int64_t rows, std::int64_t features);

/// Nothing if the rows are so nearly dependent that `dtype` could not resolve their coordinates.
std::optional<GramFactors> factor_gram(const at::Tensor& rows, const Design& x,
                                       at::ScalarType dtype);

/// Runs a job in workers' row spaces, one worker after another.
template <typename T>
class RowSpaceSolver {
 public:
  RowSpaceSolver(const LinearForm& form, const LocalSolve& job);

  /// Adds `weight` times the worker's results to the lane, all but what `finish` adds. Returns
  /// false, having done nothing, if a broadcast vector has no measurable part of its own outside
  /// the rows.
  bool solve(const ShardView<T>& shard, const GramFactors& factors, double weight, Lane<T>& lane);
  /// Adds the multiples of the broadcast vectors that all the solves have gathered.
  void finish(Lane<T>& lane);

  std::int64_t products() const { return problem_.products(); }

 private:
  void project(const ShardView<T>& shard, const Design& inverse, Lane<T>& lane);
  bool complete_basis(std::int64_t inside);
  void map_back(std::int64_t k, const ShardView<T>& shard, const Design& inverse, double weight,
                Lane<T>& lane);
  const T* broadcast(std::int64_t b) const;
  double* coordinates(std::int64_t b) const;

  LinearForm form_;
  const LocalSolve* job_;
  std::int64_t count_;          ///< Of broadcast vectors.
  std::vector<double> inner_;   ///< Their inner products, count x count.
  std::vector<double> shares_;  ///< Their multiples in each result, results x count.
  std::vector<at::Tensor> coordinates_;
  std::vector<double> spare_;
  std::optional<RowCache<double>> cache_;
  Buffer<double> block_;
  Kernels<T> kernels_;
  Kernels<double> wide_kernels_;
  ShardProblem<double> problem_;
};

}  // namespace dingo::tuned
