#pragma once

#include <string>
#include <vector>

#include "dingo/data/csv_layout.h"

// What the first lines of a CSV file say of it.

namespace dingo::csv {

/// The delimiter that brings out the most numbers or, if there are none, the most cells.
char find_delimiter(const Records& file);

/// Moves `layout.body` past titles and the header, and sets the header.
void skip_to_data(Layout& layout, const CsvOptions& options, const std::vector<std::string>& names);

/// Without single quotes around it.
std::string unquoted(const std::string& name);

}  // namespace dingo::csv
