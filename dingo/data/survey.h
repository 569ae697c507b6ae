#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "dingo/data/load.h"

// A reader first surveys its files, which finds their labels and sizes and keeps no features. The
// rows are then streamed, as often as needed, and only the wanted ones are kept.

namespace dingo {

enum class RowKind : std::uint8_t { bytes, dense, sparse };

/// One row's features. NaN stands for a missing value.
struct Row {
  std::span<const std::uint8_t> bytes;
  std::vector<double> values;
  std::vector<std::int32_t> columns;  ///< Of a sparse row's values, rising.

  void clear() {
    columns.clear();
    values.clear();
  }
  /// Appends an entry to a sparse row.
  void add(std::int64_t column, double value) {
    columns.push_back(static_cast<std::int32_t>(column));
    values.push_back(value);
  }
};

using RowVisitor = std::function<void(const Row&)>;

/// The rows of one file.
struct FilePart {
  std::string name;
  std::int64_t rows = 0;
  std::function<void(const RowVisitor&)> read;
  std::vector<double> labels = {};
  std::vector<double> weights = {};
  std::vector<double> offsets = {};
  std::vector<double> workers = {};
  /// Where the labels are. `assemble` fills in the rows, and the name unless it is another file's.
  RowSource source = {};
  /// Rows of the file, from 0, that are not counted here.
  std::vector<std::int64_t> left_out = {};

  std::int64_t rows_in_file() const { return rows + std::ssize(left_out); }
};

struct Survey {
  std::vector<FilePart> train;
  std::vector<FilePart> test;
  RowKind kind = RowKind::dense;
  std::int64_t entries = 0;  ///< Of sparse rows, in all the files.
  std::string widest;        ///< The place that decides the number of features.
  /// How an option names each of the encoding's columns, as it stands in a message.
  std::vector<std::string> column_keys;
  double epsilon = 0x1p-52;  ///< Of the type that the files were written in.
  bool has_missing = false;
  std::vector<std::int64_t> label_shape;
  /// The name, the label names, the notes and the encoding, as far as the files decide it.
  Dataset outline;

  /// The training files, and then the test files.
  std::vector<FilePart*> parts();
};

/// Reads the surveyed rows, and applies the options' split, scale, standardisation and storage.
/// With `choose`, only the chosen rows are held. With `known`, its map is applied instead of a new
/// one.
Dataset assemble(Survey survey, const DataOptions& options, const Storage& storage,
                 const ChooseRows& choose = nullptr, const Encoding* known = nullptr);

}  // namespace dingo
