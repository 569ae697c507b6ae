#include "dingo/data/row_places.h"

#include <algorithm>

#include "dingo/core/error.h"

namespace dingo {
namespace {

std::int64_t line_of(const RowSource& source, std::int64_t row) {
  const auto& [first, line] =
      *std::prev(std::ranges::upper_bound(source.lines, row, {}, &RowSource::Stretch::first_row));
  return line + row - first;
}

}  // namespace

void note_line(RowSource& source, std::int64_t row, std::int64_t line) {
  if (source.lines.empty() || line_of(source, row) != line) {
    source.lines.push_back({row, line});
  }
}

std::string place_of_row(const Dataset& data, const Table& table, std::size_t row) {
  const bool own_file = data.test && &table == &*data.test && !data.test_sources.empty();
  std::int64_t number = table.origins.empty() ? static_cast<std::int64_t>(row) : table.origins[row];
  for (const RowSource& source : own_file ? data.test_sources : data.train_sources) {
    if (number < source.rows) {
      return source.lines.empty() ? text(source.name, ": row ", number + 1)
                                  : text(source.name, ":", line_of(source, number));
    }
    number -= source.rows;
  }
  // A program made this table itself.
  return text(table.labels_file.empty() ? data.name : table.labels_file, ": row ", number + 1);
}

std::int64_t rows_read(const Dataset& data) {
  std::int64_t rows = data.train_sources.empty() ? data.train.rows : 0;
  for (const RowSource& source : data.train_sources) {
    rows += source.rows;
  }
  return rows;
}

}  // namespace dingo
