#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/tuned/shard_problem.h"

// A worker with sparse rows never leaves the span of its own columns and the broadcast vectors. So
// it solves with just those columns' weights, interleaved, and with one further coordinate for the
// rest of each broadcast vector, where the Hessian is just the shift.

namespace dingo::tuned {

/// The columns that some sparse rows use, or none if they use most.
struct ColumnSpace {
  std::vector<std::int32_t> used;
  const std::int32_t* renumbered = nullptr;  ///< In place of the design's columns; null for all.
};

/// Writes the rows' new column numbers to their places in `renumbered`. `marks` is scratch.
ColumnSpace column_space(const Design& x, std::span<const std::int64_t> rows,
                         std::int32_t* renumbered, std::vector<std::int32_t>& marks);

/// Runs a job in workers' column spaces, one worker after another.
template <typename T>
class ColumnSpaceSolver {
 public:
  ColumnSpaceSolver(const LinearForm& form, const LocalSolve& job);

  /// Adds `weight` times the worker's results to the lane's totals, all but what `finish` adds.
  void solve(ShardView<T> shard, const ColumnSpace& space, double weight, Lane<T>& lane);
  /// Adds the multiples of the broadcast vectors that all the solves have gathered.
  void finish(Lane<T>& lane);

  std::int64_t products() const { return problem_.products(); }

 private:
  /// False if a broadcast vector has no measurable part of its own outside the columns.
  bool project(const Design& x, const ColumnSpace& space);

  const LocalSolve* job_;
  std::int64_t count_;
  std::vector<double> inner_;
  std::vector<double> shares_;
  std::vector<double> rests_;  ///< The outside coordinates, count x count and lower triangular.
  std::vector<at::Tensor> coordinates_;
  ShardProblem<T> problem_;
};

}  // namespace dingo::tuned
