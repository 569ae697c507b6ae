#include "dingo/data/csv_header.h"

#include <algorithm>
#include <cmath>
#include <functional>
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

namespace {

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
    std::vector<double> rest;
    for (const Record& other : sample) {
      const auto value = other.line > record.line && k < other.cells.size() ? number(other.cells[k])
                                                                            : std::nullopt;
      if (first && value && std::isfinite(*value)) {
        rest.push_back(*value);
      }
    }
    if (!first) {
      continue;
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

bool holds_name(const Record& record, const std::vector<std::string>& names) {
  return std::ranges::any_of(record.cells, [&](const std::string& cell) {
    return is_word(cell) && std::ranges::count(names, unquoted(cell), unquoted) > 0;
  });
}

/// Decides for the first record of full width that holds a number.
bool is_numeric_header(const Record& record, const std::vector<Record>& sample,
                       const CsvOptions& options, const std::vector<std::string>& names,
                       Layout& layout) {
  const Records& file = layout.body;
  if (options.header != "auto") {
    return options.header == "true";
  }
  if (holds_name(record, names)) {
    return true;
  }
  const std::string last = lower_case(record.cells.back());
  const bool names_label = last == "label" || last == "class" || last == "target";
  if (!counts_columns(record) && !names_label) {
    if (!numbers_stand_apart(record, sample) || !words_stand_alone(record, sample)) {
      return false;
    }
    const bool header = std::ranges::any_of(record.cells, is_word);
    layout.doubt = text(file.name(), ":", record.line,
                        header ? ": this line is taken for a header"
                               : ": this line is taken for data, though it looks like a header",
                        "; data.header: ", header ? "false" : "true", " says otherwise");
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
                        "the columns, or a row of data; set data.header to true or false"));
}

/// A table of words alone has a header if the first line's words never come again.
void skip_to_words(Layout& layout, const std::vector<Record>& sample, const CsvOptions& options,
                   const std::vector<std::string>& names) {
  if (sample.size() < 2) {
    throw InputError(text(layout.body.name(), ": there is no row of numbers"));
  }
  const Record& first = sample[0];
  if (options.header == "auto" ? holds_name(first, names) || words_stand_alone(first, sample)
                               : options.header == "true") {
    layout.header = first.cells;
    for (Record record; record.line < first.line && layout.body.next(record);) {
    }
  }
}

}  // namespace

std::string unquoted(const std::string& name) {
  const bool quoted = name.size() > 1 && name.front() == '\'' && name.back() == '\'';
  return quoted ? name.substr(1, name.size() - 2) : name;
}

void skip_to_data(Layout& layout, const CsvOptions& options,
                  const std::vector<std::string>& names) {
  const Records& file = layout.body;
  const std::vector<Record> sample = first_records(layout.body);
  const std::size_t width = usual_width(sample);
  if (width == 0) {
    return skip_to_words(layout, sample, options, names);
  }
  Record record;
  std::vector<std::string> previous;
  for (Records ahead = layout.body; ahead.next(record); layout.body = ahead) {
    const std::vector<std::string>& cells = record.cells;
    const auto words = std::ranges::count_if(cells, is_word);
    const auto filled = std::ranges::count_if(cells, [](auto& cell) { return !cell.empty(); });
    if (!record.comment && previous.size() == width && cells.size() == width &&
        std::ranges::none_of(previous, is_missing) && std::ranges::any_of(cells, is_missing) &&
        filled > 0 && !(words_stand_alone(record, sample) && filled == words)) {
      break;  // A row whose numbers are all missing.
    }
    if (record.comment || (count_numbers(record) == 0 && words > 0)) {
      // A spreadsheet pads its title with empty cells, and ends rows as it likes.
      if (cells.size() + 1 >= width && (filled > 1 || width == 1 || cells[0].empty()) &&
          (!record.comment || cells.size() == width)) {
        previous = cells;
      }
    } else if (cells.size() == width && (filled > 2 || filled == std::ssize(cells) || words == 0)) {
      if (previous.empty() && is_numeric_header(record, sample, options, names, layout)) {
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
      throw InputError(text(file.name(), ":", record.line, ": this row has ", width,
                            " cells, but the header above it has ", previous.size()));
    }
    previous.insert(previous.begin(), "");
  }
  layout.header = previous;
}

}  // namespace dingo::csv
