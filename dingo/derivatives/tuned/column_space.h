#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/tuned/given_multiples.h"
#include "dingo/derivatives/tuned/tuned_evaluator.h"
#include "dingo/derivatives/worker_adapters.h"

// A worker with sparse rows never leaves the span of its columns and the broadcast vectors. So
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
  ColumnSpaceSolver(const RowLoss& loss, const Design& x, const GroupSolve& job);

  /// Adds `weight` times the worker's results to the lane's totals, all but what `finish` adds.
  void solve(RowView<T> shard, const ColumnSpace& space, double weight, Lane<T>& lane);
  /// Adds the multiples of the broadcast vectors that all the solves have gathered.
  void finish(Lane<T>& lane) { multiples_.add_to(lane); }

  std::int64_t products() const { return group_.products(); }

 private:
  /// False if a broadcast vector has no new and measurable part outside the columns.
  bool project(const Design& x, const ColumnSpace& space);

  const GroupSolve* job_;
  GroupSolve interleaved_job_;
  std::int64_t count_;
  GivenMultiples multiples_;
  std::vector<double> rests_;  ///< The outside coordinates, count x count and lower triangular.
  std::vector<at::Tensor> coordinates_;
  TunedEvaluator<T> evaluator_;
  SolvingGroup group_;
};

}  // namespace dingo::tuned
