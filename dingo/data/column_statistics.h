#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "dingo/data/survey.h"

namespace dingo {

/// Calls body(column, value) for what a row holds.
template <typename Body>
void for_entries(const Row& row, RowKind kind, const Body& body) {
  const std::size_t count = kind == RowKind::bytes ? row.bytes.size() : row.values.size();
  for (std::size_t k = 0; k < count; ++k) {
    body(kind == RowKind::sparse ? row.columns[k] : static_cast<std::int64_t>(k),
         kind == RowKind::bytes ? row.bytes[k] : row.values[k]);
  }
}

/// One feature over the training rows that have weight, in float64 and before any rounding to
/// `dtype`.
struct ColumnStatistics {
  std::int64_t count = 0;
  std::int64_t missing = 0;
  double mean = 0;
  double squares = 0;  ///< About the mean.
  double least = std::numeric_limits<double>::infinity();
  double most = -std::numeric_limits<double>::infinity();
  bool residues = true;  ///< Whether every value looks like what a cancellation leaves of zero.

  void add(double value);
  /// Counts the rows without an entry as zeros.
  void finish(std::int64_t rows);
  /// Whether it varies, but only by the rounding of numbers that have this precision.
  bool is_noise(double epsilon) const;
  /// Whether float32 would lose most of the differences between its values.
  bool blurs_in_float32() const;
};

/// Works out the encoding's fill, mean and deviation. A sparse table is not centred.
void fit_scaling(const std::vector<ColumnStatistics>& columns, bool standardize, bool centre,
                 Survey& survey);

/// For messages: its name if it has one, or else its number.
std::string feature_called(const Encoding& encoding, std::int64_t feature);

}  // namespace dingo
