#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/derivatives/evaluator.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo::tensor {

/// Local workers whose shards are padded to one height, so that they can work in step.
struct Cohort {
  const Shards* shards = nullptr;
  const StoredRows* stored = nullptr;
  std::vector<std::int64_t> workers;
  std::int64_t height = 0;

  std::int64_t size() const { return std::ssize(workers); }
  Cohort slice(std::int64_t begin, std::int64_t end) const;
  /// Nearly equal groups that fit the budget, when a worker takes `bytes`.
  std::vector<Cohort> in_groups(std::int64_t bytes, std::int64_t budget) const;
  /// Whether the rows are dense and consecutive, and need no padding.
  bool packed() const;

  /// Each worker's rows, padded with copies of its last, in the form that `group_logits` takes.
  at::Tensor features() const;
  /// The memory that `features` takes for each worker; none if it is a view.
  std::int64_t feature_bytes() const;
  /// The padded rows' targets, worker by worker.
  at::Tensor targets() const;
  /// workers x 1 x 1: each worker's rows without the padding, in float64.
  at::Tensor row_counts() const;
  /// workers x 1 x height: whether a row is no padding.
  at::Tensor real_rows() const;
  /// The same shape in float64: a row's weight in its worker's mean, and 0 for padding.
  at::Tensor row_weights() const;
  /// Each worker's weight in the cluster's average, in float64.
  at::Tensor shares() const;

  /// Runs the job, from broadcast vectors that are workers x count x n. Returns results x workers x
  /// n, and adds to `products`.
  at::Tensor solve(const GroupSolve& job, Evaluator& evaluator, const at::Tensor& given,
                   std::int64_t& products) const;
};

/// Sorts the workers into cohorts in which no shard is padded to more than twice its rows.
std::vector<Cohort> cohorts_of(const Shards& shards, const StoredRows& stored,
                               std::vector<std::int64_t> workers);

/// Where each of the nearly equal groups begins, and then the end, when `count` workers of `bytes`
/// each go in groups that fit the budget. A group has at least one worker.
std::vector<std::int64_t> group_offsets(std::int64_t count, std::int64_t bytes,
                                        std::int64_t budget);

}  // namespace dingo::tensor
