#include "dingo/data/missing_markers.h"

#include <algorithm>
#include <cmath>

#include "dingo/data/csv.h"
#include "dingo/data/csv_records.h"
#include "dingo/data/text.h"

namespace dingo {

MissingMarkers::MissingMarkers(const std::vector<std::string>& words)
    : usual_(words == CsvOptions().missing_markers) {
  for (const std::string& word : words) {
    words_.emplace_back(trimmed(word));
    if (const std::optional<double> number = parse_number(words_.back())) {
      numbers_.push_back(*number);
    }
  }
}

bool MissingMarkers::contains(const std::string& cell, char decimal) const {
  if (usual_) {
    return cell.size() < 5 && csv::is_missing(cell);
  }
  return std::ranges::count(words_, cell) > 0 ||
         (!numbers_.empty() &&
          std::ranges::count(numbers_, csv::cell_number(cell, decimal).value_or(NAN)) > 0);
}

}  // namespace dingo
