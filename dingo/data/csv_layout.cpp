#include "dingo/data/csv_layout.h"

#include <algorithm>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/csv_header.h"
#include "dingo/data/text.h"

namespace dingo::csv {
namespace {

/// What the cells say of the decimal mark.
struct DecimalEvidence {
  bool point = false;
  bool comma = false;
  std::string doubtful;  ///< The first cell, such as 1,234, whose value depends on the mark.
  std::int64_t line = 0;

  void add(const std::string& cell, std::int64_t cell_line) {
    if (point || comma || cell.find_first_of(".,") == std::string::npos) {
      return;
    }
    const bool with_point = cell_number(cell, '.').has_value();
    const bool with_comma = cell_number(cell, ',').has_value();
    point = with_point && !with_comma;
    comma = with_comma && !with_point;
    if (with_point && with_comma && doubtful.empty()) {
      doubtful = cell;
      line = cell_line;
    }
  }

  char mark(char delimiter, const Records& file, bool new_rows) const {
    const bool usual = delimiter != ';' && doubtful.find(',') == std::string::npos;
    if (point || comma || doubtful.empty() || usual) {
      return comma ? ',' : '.';
    }
    throw InputError(text(file.name(), ":", line, ": ", shown(doubtful),
                          " may have a decimal mark ", "or a thousands separator; ",
                          new_rows ? "write it without a separator, or with a fourth decimal"
                                   : "set data.decimal to point or comma"));
  }
};

}  // namespace

Layout find_layout(const Source& file, const CsvOptions& options) {
  return layout_of(Records(file, ','), options, {options.label});
}

Layout layout_of(const Records& file, const CsvOptions& options,
                 const std::vector<std::string>& names) {
  return layout_with(file, options, {names});
}

void for_rows(const Layout& layout, bool keeps_empty_rows,
              const std::function<void(Record&)>& visit) {
  const std::size_t width = layout.columns.empty() ? 1 : layout.columns.back() + 1;
  const auto visit_empty = [&](std::int64_t line) {
    Record empty{line, std::vector<std::string>(width)};
    visit(empty);
  };
  std::int64_t blank_lines = 0;
  Record record;
  for (Records body = layout.body; body.next_line(record);) {
    const bool empty = record.empty();
    if (!layout.is_row(record) || (empty && !keeps_empty_rows)) {
      continue;
    }
    if (empty && record.cells.size() == 1 && !record.quoted[0]) {
      blank_lines += width == 1 ? 1 : 0;
      continue;
    }
    for (; blank_lines > 0; --blank_lines) {
      visit_empty(record.line - blank_lines);
    }
    empty ? visit_empty(record.line) : visit(record);
  }
}

Layout layout_with(const Records& file, const CsvOptions& options, const Hints& hints) {
  static const std::map<std::string, char> delimiters{
      {"comma", ','}, {"semicolon", ';'}, {"tab", '\t'}, {"bar", '|'}, {"space", ' '}};
  const char delimiter =
      options.delimiter == "auto" ? find_delimiter(file) : delimiters.at(options.delimiter);
  Layout layout{file.with_delimiter(delimiter), {}, {}};
  skip_to_data(layout, options, hints);

  std::vector<bool> used;
  const auto note_used = [&](const std::vector<std::string>& cells) {
    used.resize(std::max(used.size(), cells.size()));
    for (std::size_t k = 0; k < cells.size(); ++k) {
      used[k] = used[k] || !cells[k].empty();
    }
  };
  note_used(layout.header);
  std::size_t width = layout.header.size();
  DecimalEvidence evidence;
  std::vector<bool> bare;  // Whether a column has a cell without quotes.
  for_rows(layout, false, [&](Record& record) {
    std::vector<std::string>& cells = record.cells;
    width = width == 0 ? cells.size() : width;
    while (cells.size() > width && cells.back().empty()) {
      cells.pop_back();
    }
    if (cells.size() > width) {
      throw InputError(text(file.name(), ":", record.line, ": this row has ", cells.size(),
                            " cells, but the ", layout.header.empty() ? "first row" : "header",
                            " has ", width));
    }
    ++layout.rows;
    note_used(cells);
    bare.resize(used.size());
    for (std::size_t k = 0; k < cells.size(); ++k) {
      evidence.add(cells[k], record.line);
      bare[k] = bare[k] || (!record.quoted[k] && !cells[k].empty());
    }
  });
  if (layout.rows == 0 && (!hints.keeps_empty_rows || layout.header.empty())) {
    throw InputError(text(file.name(), ": there is no row of data under the header"));
  }

  // A few new rows may well have no value in one of the training file's columns.
  const bool all = layout.header.empty() && used.size() <= hints.columns;
  layout.quotes_all = true;
  for (std::size_t k = 0; k < used.size(); ++k) {
    const bool index = k < layout.header.size() && layout.columns.empty() &&
                       (layout.header[k].empty() || layout.header[k].starts_with("Unnamed: "));
    if ((used[k] || all) && !index) {
      layout.columns.push_back(k);
      layout.quotes_all = layout.quotes_all && (k >= bare.size() || !bare[k]);
    }
  }
  layout.decimal = options.decimal == "auto"    ? evidence.mark(delimiter, file, hints.new_rows)
                   : options.decimal == "comma" ? ','
                                                : '.';
  return layout;
}

}  // namespace dingo::csv
