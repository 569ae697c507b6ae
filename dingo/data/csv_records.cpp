#include "dingo/data/csv_records.h"

#include <algorithm>
#include <array>
#include <set>

#include "dingo/core/error.h"
#include "dingo/data/contents.h"
#include "dingo/data/text.h"

namespace dingo::csv {
namespace {

/// Removes and returns the digits at the front.
std::string_view take_digits(std::string_view& rest) {
  const std::string_view digits = rest.substr(0, rest.find_first_not_of("0123456789"));
  rest.remove_prefix(digits.size());
  return digits;
}

}  // namespace

bool Record::empty() const {
  return std::ranges::all_of(cells, &std::string::empty);
}

Records::Records(const Contents& file, char delimiter)
    : name_(file.name()), file_(&file), rest_(file.bytes()), delimiter_(delimiter) {}

Records Records::with_delimiter(char delimiter) const {
  Records other = *this;
  other.delimiter_ = delimiter;
  return other;
}

bool Records::next(Record& record) {
  while (next_line(record)) {
    if (!record.empty()) {
      return true;
    }
  }
  return false;
}

bool Records::next_line(Record& record) {
  const std::size_t before = rest_.size();
  if (before == 0) {
    return false;
  }
  read_line(record);
  if (file_ != nullptr) {
    file_->passed(before - rest_.size());
  }
  return true;
}

void Records::skip_spaces() {
  while (rest_.starts_with(' ') || (rest_.starts_with('\t') && delimiter_ != '\t')) {
    rest_.remove_prefix(1);
  }
}

void Records::read_line(Record& record) {
  record.line = line_;
  record.cells.clear();
  record.quoted.clear();
  // A spreadsheet's #DIV/0! is a bad cell, not a comment.
  const std::size_t marks = std::min(rest_.find_first_not_of('#'), rest_.size());
  record.comment =
      marks > 0 && (marks == rest_.size() || rest_[marks] == ' ' || rest_[marks] == '\n');
  rest_.remove_prefix(record.comment ? marks : 0);
  for (bool more = true; more;) {
    skip_spaces();
    std::string cell;
    record.quoted.push_back(rest_.starts_with('"') && !record.comment);
    if (record.quoted.back()) {
      read_quoted(cell);
    }
    const auto end = std::ranges::find_if(rest_, [&](char c) {
      return c == '\n' || c == delimiter_ || (c == '\t' && delimiter_ == ' ');
    });
    cell.append(rest_.begin(), end);
    record.cells.emplace_back(trimmed(cell));
    rest_.remove_prefix(end - rest_.begin());
    if (delimiter_ == ' ') {
      skip_spaces();
    }
    more = !rest_.empty() && rest_[0] != '\n';
    rest_.remove_prefix(rest_.empty() || (more && delimiter_ == ' ') ? 0 : 1);
  }
  ++line_;
}

void Records::read_quoted(std::string& cell) {
  const std::int64_t opened = line_;
  while (true) {
    const std::size_t close = rest_.find('"', 1);
    if (close == std::string_view::npos) {
      throw InputError(text(name_, ":", opened, ": a quote is opened and never closed"));
    }
    const std::string_view part = rest_.substr(1, close - 1);
    cell += part;
    line_ += std::ranges::count(part, '\n');
    rest_.remove_prefix(close + 1);
    if (!rest_.starts_with('"')) {
      return;
    }
    cell += '"';
  }
}

std::optional<double> cell_number(std::string_view cell, char decimal) {
  if (decimal == '.' || cell.find('.') == std::string_view::npos) {
    if (const std::optional<double> value = parse_number(cell)) {
      return value;
    }
  }
  if (const std::string word = lower_case(cell); word == "true" || word == "false") {
    return word == "true" ? 1 : 0;
  }
  const std::size_t sign = std::min(cell.find_first_of("0123456789.,"), cell.size());
  std::string plain(cell.substr(0, sign));
  cell.remove_prefix(sign);
  const std::string_view lead = take_digits(cell);
  plain += lead;
  const std::array<std::string_view, 6> separators{
      decimal == '.' ? "," : ".", " ", "'", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x99"};
  for (const std::string_view separator : separators) {
    while (cell.starts_with(separator)) {
      cell.remove_prefix(separator.size());
      const std::string_view group = take_digits(cell);
      if (group.size() != 3 || lead.empty() || lead.size() > 3 || lead[0] == '0') {
        return std::nullopt;
      }
      plain += group;
    }
  }
  if (cell.starts_with(decimal) && cell.size() > 1) {
    plain += '.';
    cell.remove_prefix(1);
  } else if (cell.starts_with('.')) {
    return std::nullopt;
  }
  return parse_number(plain.append(cell));
}

bool is_number(std::string_view cell) {
  return cell_number(cell, '.') || cell_number(cell, ',');
}

bool is_missing(std::string_view cell) {
  static const std::set<std::string> words{"", "na", "n/a", "#n/a", "nan", "<na>", "null", "?"};
  return words.contains(lower_case(cell));
}

}  // namespace dingo::csv
