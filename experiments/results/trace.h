#pragma once

#include <string>

#include "dingo/methods/run.h"

// The lines of trace.csv, each with its line end.

namespace dingo {

/// A run with a modelled network has one more column.
std::string trace_header(const TraceRow& first);
std::string trace_line(const TraceRow& row);

}  // namespace dingo
