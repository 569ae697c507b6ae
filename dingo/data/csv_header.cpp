#include "dingo/data/csv_header.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/csv_headings.h"
#include "dingo/data/missing_markers.h"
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
  return last >= 2 && (first == 1 || cells.size() >= 3);
}

/// Whether the record's words never come again in their columns.
bool words_stand_alone(const Record& record, const std::vector<Record>& sample) {
  return std::ranges::none_of(sample, [&](const Record& other) {
    for (std::size_t k = 0;
         other.line > record.line && k < std::min(other.cells.size(), record.cells.size()); ++k) {
      if (is_word(record.cells[k]) && other.cells[k] == record.cells[k]) {
        return true;
      }
    }
    return false;
  });
}

/// Whether the record's numbers look like wavelengths or years above data: they rise or fall along
/// the line, and each lies far from the rest of its column.
bool numbers_stand_apart(const Record& record, const std::vector<Record>& sample) {
  const auto number = [](const std::string& cell) {
    return cell_number(cell, '.') ? cell_number(cell, '.') : cell_number(cell, ',');
  };
  std::vector<double> line;
  for (std::size_t k = 0; k < record.cells.size(); ++k) {
    const std::optional<double> first = number(record.cells[k]);
    if (!first) {
      continue;
    }
    std::vector<double> rest;
    for (const Record& other : sample) {
      const auto value = other.line > record.line && k < other.cells.size() ? number(other.cells[k])
                                                                            : std::nullopt;
      if (value && std::isfinite(*value)) {
        rest.push_back(*value);
      }
    }
    if (rest.size() < 5 || !std::isfinite(*first)) {
      return false;
    }
    const auto [least, most] = std::ranges::minmax(rest);
    if (*first >= least - (most - least) && *first <= most + (most - least)) {
      return false;
    }
    line.push_back(*first);
  }
  return line.size() >= 2 &&
         (std::ranges::adjacent_find(line, std::greater_equal<>()) == line.end() ||
          std::ranges::adjacent_find(line, std::less_equal<>()) == line.end());
}

/// Decides for the first record of full width that holds a number.
bool is_numeric_header(const Record& record, const std::vector<Record>& sample,
                       const CsvOptions& options, const Hints& hints, Layout& layout) {
  const Records& file = layout.body;
  if (options.header != "auto") {
    return options.header == "true";
  }
  if (count_names(record, hints.names) > 0) {
    return true;
  }
  const std::string last = lower_case(record.cells.back());
  const bool names_label = last == "label" || last == "class" || last == "target";
  if (!counts_columns(record) && !names_label) {
    if (!numbers_stand_apart(record, sample) || !words_stand_alone(record, sample)) {
      return false;
    }
    const bool header = std::ranges::any_of(record.cells, is_word);
    layout.doubt = text(
        file.name(), ":", record.line,
        header ? ": this line is taken for a header"
               : ": this line is taken for data, though it looks like a header",
        hints.new_rows ? ""
                       : text("; data.header: ", header ? "false" : "true", " says otherwise"));
    return header;
  }
  // A row of data would not count 0, 1, 2 in a table that is written with fractions.
  const bool fractions = std::ranges::any_of(sample, [](const Record& other) {
    return other.cells.size() > 1 && other.cells[1].find_first_of(".,") != std::string::npos;
  });
  if (names_label || record.cells[0].empty() || record.cells.size() > 6 ||
      (fractions && record.cells.size() > 3)) {
    return true;
  }
  throw InputError(text(file.name(), ":", record.line, ": this line may be a header that numbers ",
                        "the columns, or a row of data; ",
                        hints.new_rows ? "put a line with the columns' names first"
                                       : "set data.header to true or false"));
}

/// A table of words alone has a header if the first line's words never come again.
void skip_to_words(Layout& layout, const std::vector<Record>& sample, const CsvOptions& options,
                   const Hints& hints) {
  if (sample.size() < (hints.new_rows ? 1U : 2U)) {
    throw InputError(text(layout.body.name(), ": there is no row of numbers"));
  }
  const Record& first = sample[0];
  const bool named = count_names(first, hints.names) > 0;
  const bool guessed =
      count_names(first, hints.categories) == 0 && words_stand_alone(first, sample);
  if (options.header == "auto" ? named || guessed : options.header == "true") {
    if (hints.new_rows && !named) {
      layout.doubt = text(layout.body.name(), ":", first.line, ": this line is taken for a header");
    }
    layout.header = first.cells;
    for (Record record; record.line < first.line && layout.body.next(record);) {
    }
  }
}

/// With the user's own words for a missing value spelt as a usual one.
Record with_usual_markers(Record record, const MissingMarkers& markers) {
  std::ranges::replace_if(
      record.cells, [&](auto& cell) { return is_word(cell) && markers.contains(cell, '.'); }, "NA");
  return record;
}

}  // namespace

char find_delimiter(const Records& file) {
  char best = ',';
  std::int64_t most = 0;
  char widest = ',';
  std::size_t most_cells = 1;
  for (const char delimiter : {'\t', ';', '|', ',', ' '}) {
    std::int64_t numbers = 0;
    try {
      for (const Record& record : first_records(file.with_delimiter(delimiter))) {
        numbers += count_numbers(record);
        if (delimiter != ' ' && record.cells.size() > most_cells) {
          most_cells = record.cells.size();
          widest = delimiter;
        }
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
  return most > 0 ? best : widest;
}

std::string unquoted(const std::string& name) {
  const bool quoted = name.size() > 1 && name.front() == '\'' && name.back() == '\'';
  return quoted ? name.substr(1, name.size() - 2) : name;
}

void skip_to_data(Layout& layout, const CsvOptions& options, const Hints& hints) {
  const Records& file = layout.body;
  std::vector<Record> sample = first_records(layout.body);
  const std::size_t width = usual_width(sample);
  if (width == 0) {
    return skip_to_words(layout, sample, options, hints);
  }
  const MissingMarkers markers(options.missing_markers);
  for (Record& record : sample) {
    record = with_usual_markers(record, markers);
  }
  Headings headings(sample, width, hints);
  Record line;
  for (Records ahead = layout.body; ahead.next(line); layout.body = ahead) {
    const Record record = with_usual_markers(line, markers);
    const std::vector<std::string>& cells = record.cells;
    const auto words = std::ranges::count_if(cells, is_word);
    const auto filled = std::ranges::count_if(cells, [](auto& cell) { return !cell.empty(); });
    if (record.comment || (count_numbers(record) == 0 && words > 0)) {
      if (headings.is_row(record)) {
        break;
      }
      headings.add(line);
    } else if (cells.size() == width && (filled > 2 || filled == std::ssize(cells) || words == 0)) {
      if (headings.empty() && is_numeric_header(record, sample, options, hints, layout)) {
        layout.header = line.cells;
        layout.body = ahead;
      }
      break;
    } else if (!headings.empty() || (words < 2 && !is_word(cells[0])) ||
               (cells.size() == width && count_names(record, hints.categories) > 0)) {
      break;  // A row with gaps or a damaged one, rather than a title.
    }
  }
  headings.choose(layout);
  std::vector<std::string>& header = layout.header;
  // R leaves the column of row names out of the header.
  if (!header.empty() && header.size() + 1 == width && !line.cells.back().empty()) {
    if (line.cells[0] != "1" && !is_word(line.cells[0])) {
      throw InputError(text(file.name(), ":", line.line, ": this row has ", width,
                            " cells, but the header above it has ", header.size()));
    }
    header.insert(header.begin(), "");
  }
}

}  // namespace dingo::csv
