#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "dingo/data/csv.h"
#include "dingo/data/csv_records.h"

namespace dingo::csv {

/// Where the table is in a file, and how it is spelt.
struct Layout {
  Records body;                      ///< Ready to give the first row of data.
  std::vector<std::string> header;   ///< Empty if there is none.
  std::vector<std::size_t> columns;  ///< Those that hold data: not an index, not wholly empty.
  std::int64_t rows = 0;
  char decimal = '.';
  std::string doubt = {};   ///< What the user should check.
  bool quotes_all = false;  ///< Every cell of data that is not empty is quoted.

  /// Whether a record of the body is data, rather than a comment or the header once more.
  bool is_row(const Record& record) const { return !record.comment && record.cells != header; }
};

/// `file` is decoded. Throws InputError where the file is ambiguous and the options do not decide.
Layout find_layout(const Source& file, const CsvOptions& options);
/// The same for all of a file's records, whatever their delimiter. `names` are columns that the
/// user has named.
Layout layout_of(const Records& file, const CsvOptions& options,
                 const std::vector<std::string>& names);

}  // namespace dingo::csv
