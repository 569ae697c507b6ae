#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace dingo {

/// Dense row-major features. Images stay bytes; `Table::scale` turns them into numbers.
using FeatureStore =
    std::variant<std::vector<std::uint8_t>, std::vector<float>, std::vector<double>>;

/// Rows of features with one label each.
struct Table {
  std::int64_t rows = 0;
  std::vector<std::int64_t> shape;  ///< Of one row: {features} or {channels, height, width}.
  FeatureStore features;
  double scale = 1;            ///< A feature is its stored value times this.
  std::vector<double> labels;  ///< Empty when the data has none.

  /// The number of features in a row.
  std::int64_t width() const;
};

struct Dataset {
  std::string name;  ///< For messages and figure titles.
  Table train;
  std::optional<Table> test;
  /// Text labels in sorted order, which `Table::labels` then index; empty when labels are numbers.
  std::vector<std::string> label_names;
};

/// From the training table and perhaps a test table.
Dataset dataset_of(std::vector<Table> tables);

/// A checksum of the features and labels as they are held, not of the files.
std::string checksum(const Dataset& dataset);

}  // namespace dingo
