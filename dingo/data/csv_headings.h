#pragma once

#include <string>
#include <vector>

#include "dingo/data/csv_header.h"

namespace dingo::csv {

/// Whether the cell is neither a number nor missing.
bool is_word(const std::string& cell);
/// How many of the record's words are among the names.
std::int64_t count_names(const Record& record, const std::vector<std::string>& names);

/// The lines without numbers above a table's first row of numbers: titles, the header, its units,
/// and rows of data whose numbers are all missing.
class Headings {
 public:
  /// `sample` holds the file's first records, and `width` is that of its rows.
  Headings(const std::vector<Record>& sample, std::size_t width, const Hints& hints);

  /// Whether no line so far can be the header.
  bool empty() const { return candidates_.empty(); }
  /// Whether this line, which has no number, is a row of data.
  bool is_row(const Record& record) const;
  void add(const Record& record);
  /// Sets the layout's header, and its doubt if that could have been another line.
  void choose(Layout& layout) const;

 private:
  /// Whether one of the cells above numbers is of this kind.
  bool above_numbers(const Record& record, bool (*kind)(const std::string&)) const;

  std::size_t width_;
  const Hints* hints_;
  std::vector<bool> numeric_;  ///< For each column.
  std::vector<Record> candidates_;
  std::int64_t last_line_ = 0;  ///< That is not a comment.
};

}  // namespace dingo::csv
