#pragma once

#include <cstdint>

namespace dingo::tuned {

/// Dense rows, each with several factors.
struct GramRows {
  const double* x = nullptr;
  std::int64_t count = 0;
  std::int64_t features = 0;
  const double* factors = nullptr;  ///< pairs x count.
  std::int64_t pairs = 1;

  /// Of a row with a last 1, in whole vectors.
  std::int64_t padded_width() const { return features / 8 * 8 + 8; }
};

/// For each kind of factor, adds the lower triangle of the sum of factor x x' over the rows to its
/// matrix in `sums`, which is pairs x padded_width x padded_width. Other entries may change too.
void add_dense_gram(const GramRows& rows, double* sums);

}  // namespace dingo::tuned
