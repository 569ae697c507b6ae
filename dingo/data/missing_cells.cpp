#include "dingo/data/missing_cells.h"

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"

namespace dingo {

bool MissingCells::lacks(const csv::Record& record, std::size_t place, Content content,
                         const InputColumn* known) {
  const std::string& cell = sheet_->cell(record, place);
  if (!cell.empty() && cell != sheet_->own_marker && !markers_.contains(cell, sheet_->decimal)) {
    return false;
  }
  const bool quoted = sheet_->is_quoted(record, place);
  if (!quoted && cell == sheet_->own_marker) {
    return true;
  }
  const auto among = [&](const std::vector<std::string>& values) {
    return std::ranges::count(values, cell) > 0;
  };
  if (const Attribute* declared = sheet_->attribute(place);
      declared != nullptr && content != Content::numbers) {
    return !quoted && !among(declared->values) && (cell.empty() || !markers_.usual());
  }
  if (cell.empty()) {
    return true;  // Writers quote an empty cell as they like.
  }
  if (known != nullptr && (quoted || (known->declared && cell != "?")) &&
      among(known->categories)) {
    return false;
  }
  return !quoted || quoted_marker_is_missing(record, place, content);
}

bool MissingCells::quoted_marker_is_missing(const csv::Record& record, std::size_t place,
                                            Content content) {
  // Where every cell is quoted, the user's own markers can be written in no other way.
  if (sheet_->quotes_all && !markers_.usual()) {
    return true;
  }
  const bool value = content == Content::categories ||
                     std::isfinite(sheet_->number(record, place)) ||
                     (content == Content::labels && labels_are_text(place));
  if (doubt_.empty() && value == sheet_->quotes_all) {
    doubt_ = text(sheet_->cite(record, place),
                  value ? ", which is quoted and so counts as a value. If it is missing, list it "
                          "in data.missing_markers"
                        : ", which is quoted, but counts as missing in a column of numbers");
  }
  return !value;
}

bool MissingCells::labels_are_text(std::size_t place) {
  const auto [entry, fresh] = text_labels_.try_emplace(place);
  if (fresh) {
    bool words = false;
    bool numbers = false;
    sheet_->read([&](const csv::Record& record) {
      const std::string& cell = sheet_->cell(record, place);
      if (!cell.empty() && !markers_.contains(cell, sheet_->decimal)) {
        const bool number = csv::is_number(cell);
        words = words || !number;
        numbers = numbers || (number && (sheet_->quotes_all || !sheet_->is_quoted(record, place)));
      }
    });
    entry->second = words || !numbers;
  }
  return entry->second;
}

}  // namespace dingo
