#pragma once

#include <cstdint>
#include <iterator>
#include <optional>
#include <string>
#include <vector>

namespace dingo {

/// A column of a table's file.
struct InputColumn {
  std::string name;        ///< Empty if the file has no header.
  std::int64_t place = 0;  ///< From 0, among the columns that hold data.
  /// Each of them is a feature. Empty for a column of numbers.
  std::vector<std::string> categories = {};
  bool declared = false;  ///< The training file listed the categories itself.

  /// The number of features that it gives.
  std::int64_t width() const { return categories.empty() ? 1 : std::ssize(categories); }
};

/// How the rows of a file became features, which is what applies a model to new rows.
struct Encoding {
  std::vector<std::int64_t> shape;
  std::vector<InputColumn> columns;  ///< Those that give features; empty unless it is a table.
  std::vector<InputColumn> label_columns;
  std::int64_t file_columns = 0;
  std::int64_t first_index = 1;  ///< Of a LIBSVM file.

  // A value becomes (scale value - mean) / deviation. A missing one becomes `fill`, which is
  // already scaled. A step whose vector is empty is left out.
  double scale = 1;
  std::vector<double> fill;
  std::vector<double> mean;
  std::vector<double> deviation;

  std::optional<InputColumn> offset_column = std::nullopt;

  /// One for each feature, such as "colour=red"; empty unless it is a table.
  std::vector<std::string> feature_names() const;
};

}  // namespace dingo
