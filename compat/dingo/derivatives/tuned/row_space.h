#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "dingo/derivatives/tuned/gram_factors.h"
#include "dingo/derivatives/tuned/shard_problem.h"

namespace dingo::tuned {

/// Runs a job in workers' row spaces, one worker after another.
template <typename T>
class RowSpaceSolver {
 public:
  RowSpaceSolver(const LinearForm& form, const LocalSolve& job);

  /// Adds `weight` times the worker's results to the lane, all but what `finish` adds. Returns
  /// false, having done nothing, if a broadcast vector has no new and measurable part outside the
  /// rows.
  bool solve(const ShardView<T>& shard, const GramFactors& factors, double weight, Lane<T>& lane);
  /// Adds the multiples of the broadcast vectors that all the solves have gathered.
  void finish(Lane<T>& lane);

  std::int64_t products() const;

 private:
  struct Inner;

  std::shared_ptr<Inner> inner_;
};

}  // namespace dingo::tuned
