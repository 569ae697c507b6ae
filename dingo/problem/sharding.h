#pragma once

#include <optional>
#include <span>

#include "dingo/problem/problem.h"

// A rank's rows of a table, on the host and as the table stores them.

namespace dingo {

/// The workers that one rank hosts.
struct HostedWorkers {
  std::int64_t first;
  std::int64_t count;
};
/// Throws InputError if a rank would have none.
HostedWorkers hosted_workers(std::int64_t workers, int rank, int ranks);

/// If `x` is defined it holds the features, and the table has none.
Shards training_shards(const Table& train, const at::Tensor& x, const Problem& problem);
std::optional<Shards> test_slice(const Table& test, const Problem& problem);

/// The first few rows that the table holds. `classes` are the distinct labels, in order.
SampleRows sample_rows(const Table& table, const at::Tensor& x, const std::vector<double>& classes);

/// A copy of some rows' features.
at::Tensor gather_features(const Table& table, std::span<const std::int64_t> rows);

}  // namespace dingo
