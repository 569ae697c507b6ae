#pragma once

#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "dingo/inspect/determinism.h"
#include "dingo/inspect/inspect.h"
#include "dingo/problem/problem.h"

// Every objective is a sum of terms, and a model with its table is one. Terms that are functions
// keep their rows apart. The problem's training rows are then an index, of a term's number and a
// row's, from which workers and batches are drawn. But a single linear one has its features there.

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
  LossFacts facts = {};
  std::string opening = {};  ///< How a message about it begins.
  /// The number that each row had as it was given, on the host; undefined if that is not known.
  at::Tensor origins = {};

  /// The rows on which to try the model: all, but only the first batch of a stream.
  Shards tried_rows() const;
  /// Its loss on some of its rows, without `factor` and the rows' weights: each one's, or their
  /// mean. For a stream that is one batch. The model's parameters must be bound.
  struct Losses {
    at::Tensor values;
    at::Tensor weights;  ///< Undefined if all are 1.
    std::int64_t rows = 0;

    at::Tensor sum() const;
    at::Tensor unweighted_sum() const { return Losses{values, {}, rows}.sum(); }
  };
  Losses losses(std::span<const std::int64_t> some) const;
};

struct Summands {
  std::vector<Summand> all;
  std::string checksum;  ///< Of all ranks' rows.
};

std::vector<Summand> summands_of(const Problem& problem);
/// The same with the rows of one worker, by its local number.
std::vector<Summand> summands_of_worker(const Problem& problem, std::int64_t local);
/// Where a local worker's rows of that summand begin and end.
std::pair<std::int64_t, std::int64_t> rows_of_worker(const Problem& problem, std::int64_t term,
                                                     std::int64_t local);
/// Whether the training rows are only that index.
inline bool is_indexed(const Problem& problem) {
  return problem.terms && !problem.linear_head;
}
struct SquareCount {
  double residuals = 0;
  bool only = false;  ///< Whether every summand is a sum of squares.
};
SquareCount squares_in(const Problem& problem);
/// A model of the problem's weights on telling ones among these rows, which it may take as
/// `integers`.
Subject subject_of(const Problem& problem, std::shared_ptr<Model> model, const Shards& rows,
                   bool integers = false);
/// The checks of `check_derivatives`, or only the quick ones, for each term in turn.
std::vector<CheckResult> check_problem(const Problem& problem, bool quick);
/// The names of the terms' columns in the trace.
std::vector<std::string> term_columns(const Problem& problem);

}  // namespace dingo
