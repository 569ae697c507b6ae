#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dingo/problem/problem.h"

// A problem of terms keeps each one's rows apart. Its own training rows are then only a table of
// pairs, a term's number and a row's, from which workers and batches are drawn as from any other.

namespace dingo {

/// One rank's part of a term. The objective is the sum of `factor` times the model's summed loss.
struct Summand {
  std::string name;
  std::shared_ptr<Model> model;
  Shards
      rows;  ///< As one shard, perhaps empty. `total_rows` counts a stream's rows, not its batches.
  double factor = 1;
  double residuals = 0;  ///< Over all ranks, or about so many; 0 if it is no sum of squares.
  bool streamed = false;
  bool whole = false;  ///< Whether it has no rows, but for one that stands for it.
  std::string coupling = {};

  /// The rows on which to try the model: all, but only the first batch of a stream.
  Shards tried_rows() const;
};

struct Summands {
  std::vector<Summand> all;
  std::string checksum;  ///< Of all ranks' rows.
};

/// Any other problem is one summand.
std::vector<Summand> summands_of(const Problem& problem);
struct SquareCount {
  double residuals = 0;
  bool only = false;  ///< Whether every summand is a sum of squares.
};
SquareCount squares_in(const Problem& problem);
/// Each summand that has rows here as a problem of its own, for the checks of its derivatives.
std::vector<std::pair<std::string, Problem>> tried_terms(const Problem& problem);
/// The names of the terms' columns in the trace.
std::vector<std::string> term_columns(const Problem& problem);

}  // namespace dingo
