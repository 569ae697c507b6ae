#pragma once

#include <string>

#include "dingo/run/run.h"

// The lines of trace.csv, each with its line end.

namespace dingo {

std::string trace_header(const TraceRow& first);
std::string trace_line(const TraceRow& row);

/// The lines of a checkpoint before version 4, with empty cells in the columns that it lacks.
std::string migrated_trace(const std::string& old, const TraceRow& last, int checkpoint_version);
double first_gradient_norm(const std::string& trace);

}  // namespace dingo
