#pragma once

#include <functional>
#include <string>
#include <vector>

#include "dingo/data/csv_layout.h"

// What the first lines of a CSV file say of it.

namespace dingo::csv {

/// What is known of a file before it is read.
struct Hints {
  std::vector<std::string> names;             ///< Of columns.
  std::vector<std::string> categorical = {};  ///< The names of those whose numbers are codes.
  bool keeps_empty_rows = false;

  // Of new rows for a finished run.
  bool new_rows = false;
  std::vector<std::string> categories = {};
  std::size_t columns = 0;  ///< Of the training file.
};

Layout layout_with(const Records& file, const CsvOptions& options, const Hints& hints);

/// Visits the rows of data. An empty row is one such as ",,", or a blank line that more rows follow
/// in a table of one column.
void for_rows(const Layout& layout, bool keeps_empty_rows,
              const std::function<void(Record&)>& visit);

/// The delimiter that brings out the most numbers or, if there are none, the most cells.
char find_delimiter(const Records& file);

/// Moves `layout.body` past titles and the header, and sets the header.
void skip_to_data(Layout& layout, const CsvOptions& options, const Hints& hints);

/// Without single quotes around it.
std::string unquoted(const std::string& name);

}  // namespace dingo::csv
