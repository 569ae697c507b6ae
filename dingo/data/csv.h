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

  void describe(OptionVisitor& visitor);
  /// All but the label.
  void describe_spelling(OptionVisitor& visitor);
};

/// `files` holds the training file and perhaps the test file, whose columns are matched by name.
Dataset parse_csv(std::vector<Source> files, const CsvOptions& options, const Storage& storage);

}  // namespace dingo
