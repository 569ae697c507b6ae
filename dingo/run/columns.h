#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "dingo/run/run.h"

// The trace's columns, and the names that a method adds to its results.

namespace dingo {

struct Cell {
  std::string name;
  std::optional<double> value;
  bool count = false;
};

/// A whole line of the trace. A run with a modelled network has one more column, and a method's own
/// come last.
std::vector<Cell> cells_of(const TraceRow& row);

/// The columns that come before a method's own, in their order.
std::vector<std::string> common_columns(bool network);

/// Those that follow them, unless the method has its own of that name.
inline constexpr std::array<const char*, 2> direction_columns{"bytes_up", "bytes_down"};

inline bool has_own_column(const TraceRow& row, const std::string& name) {
  return std::ranges::count(row.own, name, &TraceRow::Cells::value_type::first) > 0;
}

/// Throws InputError unless `name` is plain and none of those `taken`.
void require_own_name(const std::string& name, const char* what,
                      const std::vector<std::string>& taken);

/// The method's own cells after a step. Throws InputError for a column that it has not declared.
TraceRow::Cells own_cells(const std::vector<std::string>& columns, const Step& step);

/// The method's columns, the metrics' and the terms', checked. If the run resumes, they must be
/// those that it had.
std::vector<std::string> own_columns(const Method& method, const Problem& problem,
                                     const RunOptions& run);

}  // namespace dingo
