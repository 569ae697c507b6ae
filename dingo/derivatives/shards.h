#pragma once

#include <ATen/core/Tensor.h>

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

namespace dingo {

/// The rows that one process holds: its workers' shards, one after another.
struct Shards {
  /// rows x features: bytes (for images), int64 (for a model that takes integers) or the type of
  /// the weights. Contiguous, or else CSR with int32 indices and no scale.
  at::Tensor features;
  double scale = 1;                   ///< A feature is its stored value times this.
  std::vector<std::int64_t> shape;    ///< The natural shape of a row.
  at::Tensor targets;                 ///< One for each row, as `Model::targets` asks.
  std::vector<std::int64_t> offsets;  ///< Where each local worker's rows begin, then their end.
  std::int64_t first_worker = 0;      ///< The first local worker's number in the cluster.
  std::int64_t total_rows = 0;        ///< n, over all processes.
  /// Each row's weight in float64, with a mean of 1 over all processes; undefined if all are 1.
  at::Tensor weights = {};
  std::vector<double> masses = {};  ///< With weights, their sum over each local worker's rows.

  std::int64_t rows() const { return offsets.back(); }
  std::int64_t workers() const { return std::ssize(offsets) - 1; }
  std::int64_t rows_of(std::int64_t local) const { return offsets[local + 1] - offsets[local]; }
  double mass_of(std::int64_t local) const {
    return masses.empty() ? static_cast<double>(rows_of(local)) : masses[local];
  }
  /// The same for all the local workers.
  double mass() const {
    return masses.empty() ? static_cast<double>(rows()) : std::reduce(masses.begin(), masses.end());
  }
  /// Whether any of these rows counts.
  bool has_mass() const { return masses.empty() || std::ranges::max(masses) > 0; }
  /// The worker's weight in the cluster's average.
  double share_of(std::int64_t local) const {
    return mass_of(local) / static_cast<double>(total_rows);
  }
  /// What turns the worker's weighted sums into means.
  double mean_factor(std::int64_t local) const {
    return mass_of(local) > 0 ? 1 / mass_of(local) : 0;
  }
};

}  // namespace dingo
