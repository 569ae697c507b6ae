#include <cmath>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/shape.h"
#include "dingo/data/formats.h"

namespace dingo {
namespace {

class ArrayReader {
 public:
  ArrayReader(FileArray features, const Storage& storage, const ArrayRows& rows,
              ArrayReading reading)
      : features_(std::move(features)),
        storage_(storage),
        stride_(features_.array.size() / rows.part.rows),
        bytes_(rows.kind == RowKind::bytes),
        advises_(reading.advises),
        in_place_(bytes_ && !reading.transposed),
        order_(entries_in(rows.shape)) {
    const std::int64_t width = rows.shape.back();
    for (std::int64_t j = 0; j < std::ssize(order_); ++j) {
      order_[j] = reading.transposed ? j % width * rows.shape[0] + j / width : j;
    }
  }

  double checked(std::int64_t row, std::int64_t column) const {
    const double value = features_.array[row * stride_ + column];
    if (!storage_.holds(value)) {
      throw InputError(text(features_.array.name, ": row ", row + 1, ", column ", column + 1,
                            " is ", value, ", not a finite number in dtype",
                            advises_ && std::isnan(value) && features_.array.shape.size() == 2
                                ? "; for missing values, set data.missing to drop or mean"
                                : ""));
    }
    return value;
  }

  void pass_row() const {
    if (features_.file) {
      features_.file->passed(stride_ * features_.array.item_size);
    }
  }

  void operator()(const RowVisitor& visit) const {
    const Array& array = features_.array;
    Row row;
    row.values.resize(bytes_ ? 0 : order_.size());
    std::vector<std::uint8_t> turned(bytes_ && !in_place_ ? order_.size() : 0);
    for (std::int64_t i = 0; i < array.shape[0]; ++i) {
      const auto* stored = reinterpret_cast<const std::uint8_t*>(array.data.data()) + i * stride_;
      for (std::size_t j = 0; j < turned.size(); ++j) {
        turned[j] = stored[order_[j]];
      }
      for (std::size_t j = 0; j < row.values.size(); ++j) {
        row.values[j] = checked(i, order_[j]);
      }
      row.bytes =
          in_place_ ? std::span(stored, order_.size()) : std::span<const std::uint8_t>(turned);
      visit(row);
      pass_row();
    }
  }

 private:
  FileArray features_;
  Storage storage_;
  std::int64_t stride_;
  bool bytes_;
  bool advises_;
  bool in_place_;
  std::vector<std::int64_t> order_;  ///< Where each feature is in a stored row.
};

}  // namespace

ArrayRows array_rows(const FileArray& features, const Storage& storage, ArrayReading reading) {
  const Array& array = features.array;
  if (array.shape.empty()) {
    throw InputError(text(array.name, ": this is a single number, not rows of features"));
  }
  ArrayRows rows{{array.name, array.shape[0], nullptr},
                 {array.shape.begin() + 1, array.shape.end()}};
  if (rows.shape.empty()) {
    rows.shape = {1};
  }
  if (reading.label_last && (rows.shape.size() != 1 || --rows.shape[0] < 1)) {
    throw InputError(text(array.name, ": this is not a table whose last column can be the ",
                          "label; give data.train_labels, or set data.label to none"));
  }
  reading.transposed = reading.transposed && rows.shape.size() == 2;
  if (reading.transposed) {
    std::swap(rows.shape[0], rows.shape[1]);
  }
  rows.kind = has_byte_rows(array) && !reading.widened ? RowKind::bytes : RowKind::dense;
  rows.epsilon = epsilon_of(array);
  const ArrayReader reader(features, storage, rows, reading);
  for (std::int64_t i = 0; reading.label_last && i < rows.part.rows; ++i) {
    rows.part.labels.push_back(reader.checked(i, rows.shape[0]));
    reader.pass_row();
  }
  rows.part.read = reader;
  return rows;
}

void add_rows(Survey& survey, ArrayRows rows, bool test) {
  Encoding& encoding = survey.outline.encoding;
  if (survey.train.empty()) {
    encoding.shape = rows.shape;
    encoding.scale = rows.scale;
    survey.kind = rows.kind;
  } else if (rows.shape != encoding.shape) {
    throw InputError(text(rows.part.name, ": its rows have ", entries_in(rows.shape),
                          " features and those of ", survey.train[0].name, " have ",
                          entries_in(encoding.shape), "; their shapes must be the same"));
  } else if (rows.kind != survey.kind || rows.scale != encoding.scale) {
    throw InputError(text(rows.part.name, ": it must be stored as ", survey.train[0].name,
                          " is: both as bytes, both as other numbers, or both sparse"));
  }
  survey.epsilon = std::max(survey.epsilon, rows.epsilon);
  survey.entries += rows.entries;
  (test ? survey.test : survey.train).push_back(std::move(rows.part));
}

}  // namespace dingo
