#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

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

  /// Further files after `train` and `train_labels`. Any of them may be a pattern, such as *.csv.
  std::vector<std::filesystem::path> more_train = {};
  std::vector<std::filesystem::path> more_train_labels = {};
  // Columns are given by name, or by number from 1.
  std::vector<std::string> more_labels = {};  ///< Further outputs after `csv.label`.
  std::vector<std::string> drop = {};
  std::vector<std::string> categorical = {};
  std::string weight = {};
  std::filesystem::path weight_file = {};
  std::string missing = "refuse";
  std::string sparse = "false";  ///< A program asks for CSR; a config's default is "auto".
  std::string offset = {};
  std::filesystem::path offset_file = {};
  std::filesystem::path test_offset_file = {};
  std::string worker = {};
  std::filesystem::path worker_file = {};
  std::optional<double> validation_fraction = std::nullopt;

  std::vector<std::string> label_columns() const;
  /// With the patterns expanded, in natural order. Throws InputError if one matches nothing.
  std::vector<std::filesystem::path> training_files() const;
  std::vector<std::filesystem::path> training_label_files() const;

  /// Shows only the options that apply to the chosen name or format.
  void describe(OptionVisitor& visitor);
  /// Throws InputError if the options contradict each other. Reads no file.
  void check() const;
};

/// Reads or generates the data.
Dataset load_dataset(DataOptions options, const Storage& storage = {});

/// Rows of each table, in order.
struct HeldRows {
  std::vector<std::int64_t> train;
  std::vector<std::int64_t> test;
  std::vector<std::int64_t> validation = {};
};
/// Is shown the data with all its labels and none of its features.
using ChooseRows = std::function<HeldRows(const Dataset&)>;

/// The same data, of which only the chosen rows' features are ever held.
Dataset load_share(DataOptions options, const Storage& storage, const ChooseRows& choose);

/// The rows of `file` as a training table, encoded as the data of these options was. They need no
/// labels. If that data had offsets, they need its column of them; or, if its offsets came from a
/// file, a column named "offset".
Dataset load_new_rows(const DataOptions& options, const std::filesystem::path& file,
                      const Encoding& encoding, const Storage& storage);

}  // namespace dingo
