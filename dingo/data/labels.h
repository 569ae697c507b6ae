#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "dingo/data/array.h"
#include "dingo/data/sheet.h"

namespace dingo {

/// Numbers the distinct labels as they come, and decides at the end whether they are text.
class LabelCollector {
 public:
  /// Returns a stand-in for the cell's label.
  double add(const Sheet& sheet, const csv::Record& record, std::size_t place);
  /// Replaces the stand-ins in all the survey's files.
  void resolve(Survey& survey, const Storage& storage) const;

 private:
  struct Label {
    std::size_t id = 0;
    std::string place;
    std::int64_t count = 0;
    bool word = false;
  };
  std::map<std::string, Label> seen_;
  std::vector<double> numbers_;  ///< By id.
};

/// Words for a warning if two of the names are likely one, spelt in two ways; else empty.
std::string invisible_twins(const std::vector<std::string>& names);

/// Gives the file the array's entries as labels. `shape` is that of a row's labels, which the first
/// file sets and the others must have.
void attach_array(FilePart& part, const Array& labels, std::vector<std::int64_t>& shape);

/// Gives the survey's files their labels, weights and offsets from the files that the options name:
/// NPY, IDX or CSV, whatever they are called.
void attach_side_files(Survey& survey, const DataOptions& options, const Storage& storage);

}  // namespace dingo
