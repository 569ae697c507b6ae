#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/data/source.h"

namespace dingo {
class Contents;
}

namespace dingo::csv {

/// The cells of one line, unquoted and trimmed.
struct Record {
  std::int64_t line = 0;
  std::vector<std::string> cells;
  bool comment = false;  ///< The line began with "# ", which is not part of the first cell.
  std::vector<bool> quoted = {};  ///< For each cell; empty if the format has no quotes.
  std::optional<double> weight = std::nullopt;  ///< One that the format gives beside the cells.

  /// Whether all its cells are empty.
  bool empty() const;
};

/// Splits decoded text into records and leaves out the blank ones. A copy goes on from the same
/// place. The delimiter ' ' stands for any run of spaces and tabs.
class Records {
 public:
  Records(const Source& source, char delimiter)
      : name_(source.name), rest_(source.bytes), delimiter_(delimiter) {}
  Records(const Contents& file, char delimiter);

  std::string_view name() const { return name_; }
  /// The same text, split in another way.
  Records with_delimiter(char delimiter) const;

  /// False at the end.
  bool next(Record& record);
  /// The same, but it gives blank records too.
  bool next_line(Record& record);

 private:
  void read_line(Record& record);
  void read_quoted(std::string& cell);
  void skip_spaces();

  std::string_view name_;
  const Contents* file_ = nullptr;
  std::string_view rest_;
  char delimiter_;
  std::int64_t line_ = 1;
};

/// The number in a cell whose decimal mark is '.' or ','. Digits may be grouped in threes, and
/// true and false are 1 and 0.
std::optional<double> cell_number(std::string_view cell, char decimal);
/// Whether the cell is a number with either mark.
bool is_number(std::string_view cell);
/// Whether the cell is empty, or NA or the like.
bool is_missing(std::string_view cell);

}  // namespace dingo::csv
