#pragma once

#include <array>
#include <string>
#include <vector>

#include "dingo/methods/run.h"

// The names that a method adds to its results.

namespace dingo {

/// The columns that come before a method's own, in their order.
std::vector<std::string> common_columns(bool network);

/// Those that follow them, unless the method has its own of that name.
inline constexpr std::array<const char*, 2> direction_columns{"bytes_up", "bytes_down"};

/// Throws InputError unless `name` is plain and none of those `taken`.
void require_own_name(const std::string& name, const char* what,
                      const std::vector<std::string>& taken);

/// The method's own cells after a step. Throws InputError for a column that it has not declared.
TraceRow::Cells own_cells(const std::vector<std::string>& columns, const Step& step);

/// The method's columns, checked. If the run resumes, they must be those that it had.
std::vector<std::string> own_columns(const Method& method, const Problem& problem,
                                     const std::optional<Snapshot>& resume);

}  // namespace dingo
