#pragma once

#include <string>
#include <vector>

#include "dingo/core/options.h"
#include "dingo/data/dataset.h"
#include "dingo/data/source.h"
#include "dingo/data/storage.h"

namespace dingo {

struct CsvOptions {
  std::string label = {};  ///< A column's name, its number from 1, or "none"; the last if empty.
  std::string header = "auto";
  std::string delimiter = "auto";
  std::string decimal = "auto";
  /// What stands for a missing value, beside an empty cell.
  std::vector<std::string> missing_markers = {"NA", "N/A", "#N/A", "NaN", "<NA>", "null", "?"};

  void describe(OptionVisitor& visitor);
  /// The header, the delimiter and the decimal mark.
  void describe_spelling(OptionVisitor& visitor);
};

/// `files` holds the training file and perhaps the test file, whose columns are matched by name.
Dataset parse_csv(std::vector<Source> files, const CsvOptions& options, const Storage& storage);

}  // namespace dingo
