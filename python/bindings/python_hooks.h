#pragma once

#include <span>
#include <string>
#include <utility>
#include <vector>

#include "dingo/run/run.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// A trace, or some of its lines, with NaN for an empty cell.
using Columns = std::vector<std::pair<std::string, std::vector<double>>>;
Columns columns_of(std::span<const TraceRow> rows);

/// From a Python function of the weights. Needs the GIL.
decltype(Metric::function) metric_function(const py::object& function);

/// Lets the command take metrics and logs in Python, and fork this process.
void set_python_hooks();

}  // namespace dingo::python
