#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "dingo/core/options.h"
#include "dingo/data/csv.h"
#include "dingo/data/dataset.h"
#include "dingo/data/storage.h"
#include "dingo/data/synthetic.h"

namespace dingo {

/// The `data` section of a config: a named set, or files.
struct DataOptions {
  std::string name;
  std::filesystem::path dir;
  std::string format;  ///< From the training file's extension if empty.
  std::filesystem::path train;
  std::filesystem::path train_labels;
  std::filesystem::path test;
  std::filesystem::path test_labels;
  CsvOptions csv;
  SyntheticOptions synthetic;
  double scale = 1;
  bool standardize = false;
  std::optional<double> test_fraction;
  std::int64_t seed = 0;

  /// Shows only the options that apply to the chosen name or format.
  void describe(OptionVisitor& visitor);
  /// Throws InputError if the options contradict each other. Reads no file.
  void check() const;
};

/// Reads or generates the data.
Dataset load_dataset(DataOptions options, const Storage& storage = {});

}  // namespace dingo
