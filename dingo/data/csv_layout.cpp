#include "dingo/data/csv_layout.h"

#include <algorithm>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo::csv {
namespace {

std::vector<Record> first_records(Records records) {
  std::vector<Record> sample;
  for (Record record; sample.size() < 200 && records.next(record);) {
    if (!record.comment) {
      sample.push_back(record);
    }
  }
  return sample;
}

std::int64_t count_numbers(const Record& record) {
  return std::ranges::count_if(record.cells, is_number);
}

bool is_word(const std::string& cell) {
  return !is_number(cell) && !is_missing(cell);
}

/// The delimiter that brings out the most numbers.
char find_delimiter(const Source& file) {
  char best = ',';
  std::int64_t most = 0;
  for (const char delimiter : {'\t', ';', '|', ',', ' '}) {
    std::int64_t numbers = 0;
    try {
      for (const Record& record : first_records(Records(file, delimiter))) {
        numbers += count_numbers(record);
      }
    } catch (const InputError&) {
      // With the right delimiter, the full reading reports the open quote.
      continue;
    }
    // Spaces also split titles and grouped digits, so they have to win clearly.
    if (numbers > (delimiter == ' ' ? most + most / 2 : most)) {
      most = numbers;
      best = delimiter;
    }
  }
  return best;
}

/// The commonest number of cells among the records that hold a number.
std::size_t usual_width(const std::vector<Record>& sample) {
  std::map<std::size_t, int> counts{{0, 0}};
  for (const Record& record : sample) {
    counts[record.cells.size()] += count_numbers(record) > 0 ? 1 : 0;
  }
  const auto rarer = [](const auto& a, const auto& b) { return a.second < b.second; };
  const auto usual = std::max_element(counts.rbegin(), counts.rend(), rarer);
  return usual->second > 0 ? usual->first : 0;
}

/// Whether the record is 0, 1, 2, ..., as pandas names columns, perhaps between an unnamed index
/// and a named label.
bool counts_columns(const Record& record) {
  const std::vector<std::string>& cells = record.cells;
  const std::size_t first = cells[0].empty() ? 1 : 0;
  const std::size_t last = cells.size() - (is_word(cells.back()) ? 1 : 0);
  for (std::size_t k = first; k < last; ++k) {
    if (cells[k] != std::to_string(k - first)) {
      return false;
    }
  }
  return first == 1 ? last >= 2 : last >= 2 && cells.size() >= 3;
}

/// Decides for the first record of full width that holds a number.
bool is_numeric_header(const Record& record, const std::vector<Record>& sample,
                       const CsvOptions& options, const Source& file) {
  if (options.header != "auto") {
    return options.header == "true";
  }
  if (is_word(options.label) && std::ranges::count(record.cells, options.label) > 0) {
    return true;
  }
  const std::string last = lower_case(record.cells.back());
  const bool names_label = last == "label" || last == "class" || last == "target";
  if (!counts_columns(record) && !names_label) {
    return false;
  }
  // A row of data would not count 0, 1, 2 in a table that is written with fractions.
  const bool fractions = std::ranges::any_of(sample, [](const Record& other) {
    return other.cells.size() > 1 && other.cells[1].find_first_of(".,") != std::string::npos;
  });
  if (names_label || record.cells[0].empty() || record.cells.size() > 6 ||
      (fractions && record.cells.size() > 3)) {
    return true;
  }
  throw InputError(text(file.name, ":", record.line, ": this line may be a header that numbers ",
                        "the columns, or a row of data; set data.header to true or false"));
}

/// Moves `layout.body` past titles and the header.
void skip_to_data(Layout& layout, const Source& file, const CsvOptions& options) {
  const std::vector<Record> sample = first_records(layout.body);
  const std::size_t width = usual_width(sample);
  if (width == 0) {
    throw InputError(text(file.name, ": there is no row of numbers"));
  }
  Record record;
  std::vector<std::string> previous;
  for (Records ahead = layout.body; ahead.next(record); layout.body = ahead) {
    const std::vector<std::string>& cells = record.cells;
    const auto words = std::ranges::count_if(cells, is_word);
    const auto filled = std::ranges::count_if(cells, [](auto& cell) { return !cell.empty(); });
    if (record.comment || (count_numbers(record) == 0 && words > 0)) {
      // A spreadsheet pads its title with empty cells, and ends rows as it likes.
      if (cells.size() + 1 >= width && (filled > 1 || width == 1 || cells[0].empty()) &&
          (!record.comment || cells.size() == width)) {
        previous = cells;
      }
    } else if (cells.size() == width && (filled > 2 || filled == std::ssize(cells) || words == 0)) {
      if (previous.empty() && is_numeric_header(record, sample, options, file)) {
        previous = cells;
        layout.body = ahead;
      }
      break;
    } else if (!previous.empty() || (words < 2 && !is_word(cells[0]))) {
      break;  // A damaged row, which is reported later, rather than a title.
    }
  }
  // R leaves the column of row names out of the header.
  if (!previous.empty() && previous.size() + 1 == width && !record.cells.back().empty()) {
    if (record.cells[0] != "1" && !is_word(record.cells[0])) {
      throw InputError(text(file.name, ":", record.line, ": this row has ", width,
                            " cells, but the header above it has ", previous.size()));
    }
    previous.insert(previous.begin(), "");
  }
  layout.header = previous;
}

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

  char mark(char delimiter, const Source& file) const {
    const bool usual = delimiter != ';' && doubtful.find(',') == std::string::npos;
    if (point || comma || doubtful.empty() || usual) {
      return comma ? ',' : '.';
    }
    throw InputError(text(file.name, ":", line, ": ", shown(doubtful), " may have a decimal mark ",
                          "or a thousands separator; set data.decimal to point or comma"));
  }
};

}  // namespace

Layout find_layout(const Source& file, const CsvOptions& options) {
  static const std::map<std::string, char> delimiters{
      {"comma", ','}, {"semicolon", ';'}, {"tab", '\t'}, {"bar", '|'}, {"space", ' '}};
  const char delimiter =
      options.delimiter == "auto" ? find_delimiter(file) : delimiters.at(options.delimiter);
  Layout layout{Records(file, delimiter), {}, {}};
  skip_to_data(layout, file, options);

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
  Record record;
  for (Records body = layout.body; body.next(record);) {
    if (!layout.is_row(record)) {
      continue;
    }
    std::vector<std::string>& cells = record.cells;
    width = width == 0 ? cells.size() : width;
    while (cells.size() > width && cells.back().empty()) {
      cells.pop_back();
    }
    if (cells.size() > width) {
      throw InputError(text(file.name, ":", record.line, ": this row has ", cells.size(),
                            " cells, but the ", layout.header.empty() ? "first row" : "header",
                            " has ", width));
    }
    ++layout.rows;
    note_used(cells);
    for (const std::string& cell : cells) {
      evidence.add(cell, record.line);
    }
  }
  if (layout.rows == 0) {
    throw InputError(text(file.name, ": there is no row of data under the header"));
  }

  for (std::size_t k = 0; k < used.size(); ++k) {
    const bool index = k < layout.header.size() && layout.columns.empty() &&
                       (layout.header[k].empty() || layout.header[k].starts_with("Unnamed: "));
    if (used[k] && !index) {
      layout.columns.push_back(k);
    }
  }
  layout.decimal = options.decimal == "auto"    ? evidence.mark(delimiter, file)
                   : options.decimal == "comma" ? ','
                                                : '.';
  return layout;
}

}  // namespace dingo::csv
