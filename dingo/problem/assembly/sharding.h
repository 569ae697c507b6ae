#pragma once

#include <array>
#include <optional>
#include <span>

#include "dingo/problem/assembly/assembly.h"

// A rank's rows of a table, on the host and as the table stores them.

namespace dingo {

/// The workers that one rank hosts.
struct HostedWorkers {
  std::int64_t first;
  std::int64_t count;
};
/// Throws InputError if a rank would have none.
HostedWorkers hosted_workers(std::int64_t workers, int rank, int ranks);

/// `totals` are the rows and the sum of their weights, over all ranks.
Shards training_shards(const TableTerm& term, const Problem& problem, std::array<double, 2> totals);
std::optional<Shards> test_slice(const Table& test, const TableTerm& term, const Problem& problem);

/// The first few rows that the table holds. `classes` are the distinct labels, in order.
SampleRows sample_rows(const Table& table, const at::Tensor& x, const std::vector<double>& classes);

/// A copy of some rows' features.
at::Tensor gather_features(const Table& table, std::span<const std::int64_t> rows);

}  // namespace dingo
