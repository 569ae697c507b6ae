#include "dingo/data/categories.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

/// One spelling for each number; a word as it is.
std::string value_of(const std::string& cell, char decimal) {
  const std::optional<double> number = csv::cell_number(cell, decimal);
  const bool numeral =
      number && std::abs(*number) < 0x1p53 && cell.find_first_of("0123456789") != cell.npos;
  return numeral ? number_text(*number) : cell;
}

double rank_of(const std::string& value) {
  const double number = parse_number(value).value_or(INFINITY);
  return std::isnan(number) ? INFINITY : number;
}

}  // namespace

void CategoryCollector::add(const Sheet& sheet, const csv::Record& record, std::size_t place) {
  const std::string& cell = sheet.cell(record, place);
  Spellings& spellings = by_value_[value_of(cell, sheet.decimal)];
  const auto [entry, fresh] = spellings.try_emplace(cell);
  entry->second.verbatim = entry->second.verbatim || sheet.is_verbatim(record, place);
  if (fresh && spellings.size() > 1) {
    entry->second.place = sheet.locate(record, place);
  }
}

std::vector<std::string> CategoryCollector::settle(std::vector<std::string>& notes) const {
  std::vector<std::pair<double, std::string>> ranked;
  std::map<bool, std::string> warnings;  // One of each kind is enough.
  for (const auto& [value, spellings] : by_value_) {
    const auto verbatim =
        std::ranges::count_if(spellings, [](const auto& entry) { return entry.second.verbatim; });
    const bool apart = verbatim > 1;
    const std::string& first = spellings.begin()->first;
    if (apart) {
      for (const auto& entry : spellings) {
        ranked.emplace_back(rank_of(value), entry.first);
      }
    } else {
      const bool as_spelt = verbatim == 1 && spellings.size() == 1 && value_of(first, '.') == value;
      ranked.emplace_back(rank_of(value), as_spelt ? first : value);
    }
    if (spellings.size() > 1) {
      const auto& [second, spelling] = *std::next(spellings.begin());
      warnings.try_emplace(
          apart, text(spelling.place.empty() ? spellings.begin()->second.place : spelling.place,
                      ": ", shown(first), " and ", shown(second), " are the same number, ",
                      apart ? "but count as two categories, since they are written as text"
                            : "and count as one category; put both in quotes to keep them apart"));
    }
  }
  for (const auto& entry : warnings) {
    notes.push_back(entry.second);
  }
  std::ranges::sort(ranked);
  std::vector<std::string> names(ranked.size());
  std::ranges::transform(ranked, names.begin(), [](const auto& entry) { return entry.second; });
  return names;
}

CategoryIndex::CategoryIndex(const std::vector<std::string>& names) {
  for (std::int32_t k = 0; k < std::ssize(names); ++k) {
    by_spelling_.emplace(names[k], k);
    if (const auto [entry, fresh] = by_value_.emplace(value_of(names[k], '.'), k); !fresh) {
      entry->second = several;
    }
  }
}

std::optional<std::int32_t> CategoryIndex::find(const std::string& cell, char decimal) const {
  if (const auto found = by_value_.find(value_of(cell, decimal));
      found != by_value_.end() && found->second != several) {
    return found->second;
  }
  const auto found = by_spelling_.find(cell);
  return found == by_spelling_.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace dingo
