#pragma once

#include <string>
#include <vector>

#include "dingo/run/run.h"

namespace dingo {

/// One rule of `stop.when`, such as "test_accuracy >= 0.97".
struct Condition {
  /// Throws InputError if the words are no such rule.
  explicit Condition(const std::string& words);

  bool holds(const TraceRow& row) const;

  std::string column;
  bool rises = false;  ///< Whether the column must be at least the bound, and not at most.
  bool strict = false;
  double bound = 0;
};

/// Throws InputError unless the run whose first line this is can give the column a value. `user` is
/// the option that names it.
void require_column(const TraceRow& first, const std::string& column, const std::string& user);

}  // namespace dingo
