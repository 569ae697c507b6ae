#pragma once

#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/run/run.h"

// The lines of trace.csv, each with its line end.

namespace dingo {

std::string trace_header(const TraceRow& first);
std::string trace_line(const TraceRow& row);

/// The lines of a checkpoint before version 4, with empty cells in the columns that it lacks.
std::string migrated_trace(const std::string& old, const TraceRow& last, int checkpoint_version);

/// For each line, its cells in these columns. A column that the trace lacks is empty.
std::vector<std::vector<std::optional<double>>> read_columns(
    std::string_view trace, const std::vector<std::string>& names,
    std::size_t most_lines = std::numeric_limits<std::size_t>::max());

}  // namespace dingo
