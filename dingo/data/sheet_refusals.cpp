#include "dingo/data/sheet_refusals.h"

#include <algorithm>
#include <cmath>

#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

bool is_feature(const ColumnPlan& plan, std::size_t place) {
  return std::ranges::count(plan.features, place) > 0;
}

/// What a look at all the rows says of the columns that should hold numbers.
struct TextColumns {
  std::vector<std::size_t> places;
  std::int64_t first_line = 0;
  bool one_word = true;  ///< The word in question is the only one in its column, among numbers.
};

TextColumns text_columns(const SheetRefusals& of, std::size_t place, const std::string& word) {
  const std::vector<std::size_t>& features = of.plan.features;
  std::vector<std::int64_t> words(features.size());
  std::vector<std::int64_t> numbers(features.size());
  MissingCells missing(of.sheet, of.options.csv);
  TextColumns found;
  of.sheet.read([&](const csv::Record& record) {
    found.first_line = found.first_line == 0 ? record.line : found.first_line;
    for (std::size_t k = 0;
         k < features.size() && of.sheet.columns[features[k]] < record.cells.size(); ++k) {
      const std::string& cell = of.sheet.cell(record, features[k]);
      if (csv::is_number(cell)) {
        ++numbers[k];
      } else if (!missing.lacks(record, features[k], Content::numbers)) {
        ++words[k];
        found.one_word = found.one_word && (features[k] != place || cell == word);
      }
    }
  });
  for (std::size_t k = 0; k < features.size(); ++k) {
    if (of.encoding.columns[k].categories.empty() && words[k] > 1 && 10 * words[k] > numbers[k]) {
      found.places.push_back(features[k]);
    }
    found.one_word = found.one_word && (features[k] != place || numbers[k] > 0);
  }
  return found;
}

/// Names every column of text at once, so that one change to the config settles them all.
std::string advice_on_text(const SheetRefusals& of, const csv::Record& record, std::size_t place) {
  const Sheet& sheet = of.sheet;
  const TextColumns found = text_columns(of, place, sheet.cell(record, place));
  std::vector<std::string> keys(found.places.size());
  std::ranges::transform(found.places, keys.begin(), [&](auto k) { return sheet.key_of(k); });
  const bool of_text = std::ranges::count(found.places, place) > 0;
  if (!of_text && sheet.may_have_header && record.line == found.first_line) {
    return ". If this is a header, set data.header to true";
  }
  return text(
      of_text ? text(". Name each column of text (", join(keys),
                     ") in data.categorical or data.drop, or as data.label")
              : text(". If the column holds text, name ", sheet.key_of(place),
                     " in data.categorical or data.drop"),
      found.one_word ? ". If it stands for a missing value, list it in data.missing_markers" : "",
      found.one_word && of.options.missing == "refuse" ? " and set data.missing to drop or mean"
                                                       : "");
}

}  // namespace

InputError SheetRefusals::missing_value(const csv::Record& record, std::size_t place,
                                        Content content) const {
  const std::string& cell = sheet.cell(record, place);
  const std::string fault =
      text(sheet.locate(record, place), " is ", cell.empty() ? "empty" : shown(cell),
           "; fill in the missing value");
  if (new_rows) {
    return InputError(fault + ", as the run was made with data.missing: refuse");
  }
  const bool may_be_value =
      content != Content::numbers && !cell.empty() && cell != sheet.own_marker;
  return InputError(text(
      fault, ", or set data.missing to drop",
      !is_feature(plan, place) ? ""
      : plan.features.size() == 1 || content == Content::categories
          ? " or mean"
          : text(" or mean, or name ", sheet.key_of(place), " in data.drop"),
      may_be_value ? ". If it is a value, give data.missing_markers without it, such as []" : ""));
}

InputError SheetRefusals::no_usable_row(const std::map<std::size_t, std::int64_t>& gaps) const {
  if (gaps.empty()) {
    return InputError(text(sheet.name, ": there is no row of data under the header"));
  }
  const auto [place, count] =
      *std::ranges::max_element(gaps, {}, [](const auto& entry) { return entry.second; });
  return InputError(
      text(sheet.name, ": every row lacks a value, and the column ", sheet.key_of(place),
           " lacks the most, ", count,
           new_rows || !is_feature(plan, place) ? "" : "; name the emptiest columns in data.drop"));
}

InputError SheetRefusals::not_a_number(const csv::Record& record, std::size_t place) const {
  const std::string fault = sheet.cite(record, place);
  if (std::isfinite(sheet.number(record, place))) {
    return InputError(
        text(fault, ", which is too large for float32", new_rows ? "" : "; set dtype to float64"));
  }
  const Attribute* declared = sheet.attribute(place);
  return InputError(text(
      fault,
      declared != nullptr && declared->type == "date"
          ? ". A date attribute is valid ARFF, but is not supported as a number"
          : text(", not a finite number with a decimal ", sheet.decimal == '.' ? "point" : "comma"),
      new_rows ? "" : advice_on_text(*this, record, place)));
}

}  // namespace dingo
