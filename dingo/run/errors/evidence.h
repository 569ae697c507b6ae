#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

#include "dingo/problem/summands.h"
#include "dingo/run/standard_errors.h"

namespace dingo {

/// What an objective's terms and the user say of the observations. Making it is collective.
struct Evidence {
  Evidence(const Problem& problem, const ErrorOptions& options, std::vector<std::string>& caveats);

  /// Decides what the rows' weights mean, once the kind is known.
  void read_weights(const ErrorOptions& options, bool of_squares,
                    std::vector<std::string>& caveats);

  /// A Whole term beside others is a penalty, and a term of weight 0 is held out.
  bool observes(std::size_t term) const;

  std::vector<Summand> terms;
  std::vector<std::size_t> data;  ///< The terms that are observations.
  bool penalised = false;
  bool squares = true;  ///< Whether all of those are sums of squares.
  bool alike = true;    ///< Whether they all weigh a row alike.
  bool rowless = true;  ///< Whether none has rows that can be taken apart.

  /// What turns a row's loss into its negative log-likelihood; 0 if it is known to be none.
  double likelihood = 0;

  // Of a table's weights:
  double kept_rows = 0;  ///< Those whose weight is not 0.
  double total_weight = 0;
  double given_scale = 1;     ///< A weight as it was given, over the one that Shards holds.
  bool equal_weights = true;  ///< Among the kept rows.
  bool whole_weights = true;
  bool counts = false;  ///< Whether a row stands for as many observations as its weight.

  /// The observations that a kept row stands for, on average.
  double repeats() const { return counts ? total_weight / kept_rows : 1; }
};

/// The sum of a tensor over the ranks, on the host.
at::Tensor summed_over_ranks(const Problem& problem, const at::Tensor& part);

}  // namespace dingo
