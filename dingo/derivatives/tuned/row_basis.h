#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/tuned/given_multiples.h"
#include "dingo/derivatives/tuned/gram_factors.h"
#include "dingo/derivatives/tuned/tuned_evaluator.h"
#include "dingo/derivatives/worker_adapters.h"

namespace dingo::tuned {

/// Runs a job in the basis of gram_factors.h, for one worker after another.
template <typename T>
class RowBasisSolver {
 public:
  RowBasisSolver(const RowLoss& loss, const GroupSolve& job);

  /// Adds `weight` times the worker's results to the lane, all but what `finish` adds. Returns
  /// false, having done nothing, if a broadcast vector has no new and measurable part outside the
  /// rows.
  bool solve(const RowView<T>& shard, const GramFactors& factors, double weight, Lane<T>& lane);
  /// Adds the multiples of the broadcast vectors that all the solves have gathered.
  void finish(Lane<T>& lane) { multiples_.add_to(lane); }

  std::int64_t products() const { return group_.products(); }

 private:
  void project(const RowView<T>& shard, const Design& inverse, Lane<T>& lane);
  bool complete_basis(std::int64_t inside);
  void map_back(std::int64_t k, const RowView<T>& shard, const Design& inverse, double weight,
                Lane<T>& lane);
  const T* broadcast(std::int64_t b) const;
  double* coordinates(std::int64_t b) const;

  std::int64_t outputs_;
  const GroupSolve* job_;
  std::int64_t count_;  ///< Of broadcast vectors.
  GivenMultiples multiples_;
  std::vector<at::Tensor> coordinates_;
  std::vector<double> spare_;
  std::optional<RowCache<double>> cache_;
  Buffer<double> block_;
  Kernels<T> kernels_;
  Kernels<double> wide_kernels_;
  TunedEvaluator<double> evaluator_;
  SolvingGroup group_;
};

}  // namespace dingo::tuned
