#pragma once

#include <cstdint>
#include <iterator>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "dingo/data/encoding.h"

namespace dingo {

/// Row-major features, or a sparse table's entries. Images stay bytes; `Table::scale` turns them
/// into numbers.
using FeatureStore =
    std::variant<std::vector<std::uint8_t>, std::vector<float>, std::vector<double>>;

/// What a process holds of a table that it has seen in full.
struct HeldPart {
  std::vector<std::int64_t> rows;  ///< In order. Only these have features.
  std::uint32_t crc = 0;           ///< Of all rows' features, and the bytes that it covers.
  std::int64_t bytes = 0;
};

/// Rows of features, with their labels.
struct Table {
  std::int64_t rows = 0;
  std::vector<std::int64_t> shape;  ///< Of one row: {features} or {channels, height, width}.
  FeatureStore features;
  double scale = 1;            ///< A feature is its stored value times this.
  std::vector<double> labels;  ///< Empty when the data has none.

  /// The natural shape of a row's labels; empty for a single one.
  std::vector<std::int64_t> label_shape = {};
  std::vector<double> weights = {};  ///< One for each row; empty if all count alike.
  /// CSR: where each held row's entries begin, then their end. Empty if the table is dense.
  std::vector<std::int64_t> row_starts = {};
  std::vector<std::int32_t> columns = {};  ///< Rising within a row.
  std::optional<HeldPart> held = std::nullopt;
  bool whole_numbers = false;  ///< Whether the features are exactly the integers that were given.

  /// Where each file's rows begin, then their end; empty if they were not read from files.
  std::vector<std::int64_t> file_offsets = {};
  /// Each row's number from 0 among those that were read; empty if none was left out or moved.
  std::vector<std::int64_t> origins = {};
  std::string labels_file = {};  ///< For messages.
  /// One for each row, to be added to the model's logits; empty if there are none.
  std::vector<double> logit_offsets = {};
  std::vector<double> worker_ids = {};  ///< One for each row, or none.

  bool sparse() const { return !row_starts.empty(); }
  std::int64_t held_rows() const { return held ? std::ssize(held->rows) : rows; }
  /// The number of labels in a row.
  std::int64_t outputs() const;
  /// The number of features in a row.
  std::int64_t width() const;
};

/// A file that gave rows their labels, or else the file of the rows. For messages.
struct RowSource {
  /// Rows that are on one line after another.
  struct Stretch {
    std::int64_t first_row = 0;
    std::int64_t first_line = 0;
  };

  std::string name;
  std::int64_t rows = 0;            ///< With those that were left out.
  std::vector<Stretch> lines = {};  ///< Empty unless the file is text.
};

struct Dataset {
  std::string name;  ///< For messages and figure titles.
  Table train;
  std::optional<Table> test;
  /// Text labels in sorted order, which `Table::labels` then index; empty when labels are numbers.
  std::vector<std::string> label_names;
  Encoding encoding = {};
  std::vector<std::string> notes = {};  ///< What the user should be warned of.
  std::vector<RowSource> train_sources = {};
  std::vector<RowSource> test_sources = {};        ///< Empty if the test rows were held out.
  std::optional<Table> validation = std::nullopt;  ///< Held out from the training rows.

  /// Those that it has, with the training table first.
  std::vector<const Table*> tables() const;
};

/// From the training table and perhaps a test table.
Dataset dataset_of(std::vector<Table> tables);

/// A checksum of the features and labels as they are held, not of the files.
std::string checksum(const Dataset& dataset);

}  // namespace dingo
