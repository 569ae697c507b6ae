#include "dingo/data/csv_headings.h"

#include <algorithm>
#include <set>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo::csv {
namespace {

bool is_marker(const std::string& cell) {
  return !cell.empty() && is_missing(cell);
}

bool is_unit(const std::string& cell) {
  static const std::set<std::string> units{
      "",    "-",   "--",   "%",   "$",   "none", "unit", "units", "count", "nm", "um",
      "mm",  "cm",  "m",    "km",  "in",  "ft",   "m2",   "m3",    "ml",    "l",  "mg",
      "g",   "kg",  "lb",   "ms",  "s",   "sec",  "min",  "h",     "days",  "yr", "years",
      "hz",  "pa",  "hpa",  "kpa", "mpa", "bar",  "mmhg", "mv",    "v",     "w",  "kw",
      "kwh", "deg", "degc", "ppm", "usd", "eur",  "mol",  "rpm"};
  return units.contains(lower_case(cell)) || cell.starts_with('(') || cell.starts_with('[') ||
         cell.starts_with("\xc2\xb0") || (cell.size() < 8 && cell.find('/') != std::string::npos);
}

/// Whether the line gives each column a name of its own. That of an index may be empty.
bool names_all(const Record& record) {
  const std::vector<std::string>& cells = record.cells;
  return std::none_of(cells.begin() + 1, cells.end(), is_missing) &&
         std::set(cells.begin(), cells.end()).size() == cells.size();
}

bool looks_like_units(const Record& record) {
  return 2 * std::ranges::count_if(record.cells, is_unit) >= std::ssize(record.cells);
}

}  // namespace

bool is_word(const std::string& cell) {
  return !is_number(cell) && !is_missing(cell);
}

std::int64_t count_names(const Record& record, const std::vector<std::string>& names) {
  return std::ranges::count_if(record.cells, [&](const std::string& cell) {
    return is_word(cell) && std::ranges::count(names, unquoted(cell), unquoted) > 0;
  });
}

Headings::Headings(const std::vector<Record>& sample, std::size_t width, const Hints& hints)
    : width_(width), hints_(&hints), numeric_(width) {
  std::vector<int> lead(width);  // Of numbers over words.
  for (const Record& record : sample) {
    if (record.cells.size() == width && std::ranges::any_of(record.cells, is_number)) {
      for (std::size_t k = 0; k < width; ++k) {
        lead[k] += is_missing(record.cells[k]) ? 0 : is_number(record.cells[k]) ? 1 : -1;
        numeric_[k] = lead[k] > 0;
      }
    }
  }
}

bool Headings::above_numbers(const Record& record, bool (*kind)(const std::string&)) const {
  const auto named_categorical = [&](std::size_t k) {
    return std::ranges::any_of(candidates_, [&](const Record& header) {
      return k < header.cells.size() &&
             std::ranges::count(hints_->categorical, unquoted(header.cells[k]), unquoted) > 0;
    });
  };
  for (std::size_t k = 0; k < std::min(width_, record.cells.size()); ++k) {
    if (numeric_[k] && kind(record.cells[k]) && !named_categorical(k)) {
      return true;
    }
  }
  return false;
}

bool Headings::is_row(const Record& record) const {
  if (record.comment || record.cells.size() != width_) {
    return false;
  }
  if (count_names(record, hints_->names) == 0 && count_names(record, hints_->categories) > 0) {
    return true;
  }
  if (above_numbers(record, is_word)) {
    return false;
  }
  return above_numbers(record, is_marker) ||
         std::ranges::any_of(candidates_, [&](const Record& header) {
           return header.cells.size() == width_ &&
                  (count_names(header, hints_->names) > 0 ||
                   (names_all(header) && above_numbers(header, is_word)));
         });
}

void Headings::add(const Record& record) {
  const std::vector<std::string>& cells = record.cells;
  const auto filled = std::ranges::count_if(cells, [](auto& cell) { return !cell.empty(); });
  // A spreadsheet pads its title with empty cells, and ends rows as it likes.
  if (cells.size() + 1 >= width_ && (filled > 1 || width_ == 1 || cells[0].empty()) &&
      (!record.comment || cells.size() == width_)) {
    candidates_.push_back(record);
  }
  last_line_ = record.comment ? last_line_ : record.line;
}

void Headings::choose(Layout& layout) const {
  if (empty()) {
    return;
  }
  // From the last line up. One with the names that the user gave comes before any guess.
  const auto names = [&](const Record& record) { return count_names(record, hints_->names); };
  auto header = std::ranges::max_element(candidates_.rbegin(), candidates_.rend(), {}, names);
  const auto has_rival = [&] {
    const auto above = std::next(header);
    return names(*header) == 0 && above != candidates_.rend() && !above->comment &&
           above->cells.size() == header->cells.size() && names_all(*above);
  };
  while (has_rival() && (header->comment || !names_all(*header) || looks_like_units(*header))) {
    ++header;
  }
  layout.header = header->cells;
  if (last_line_ > header->line) {
    layout.doubt = text(layout.body.name(), ":", last_line_, ": this line is taken for units or a ",
                        "remark under the header in line ", header->line, ", and is left out");
  } else if (has_rival()) {
    layout.doubt = text(layout.body.name(), ":", header->line, ": this line is taken for the ",
                        "header, and line ", std::next(header)->line, " for a title");
  }
}

}  // namespace dingo::csv
