// Labels and weights that come in files of their own.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/core/shape.h"
#include "dingo/data/labels.h"
#include "dingo/data/packing.h"

namespace dingo {
namespace {

std::int64_t rows_in_file(const FilePart& part) {
  return part.rows + std::ssize(part.left_out);
}

/// `values` has `width` numbers for each row of the file.
std::vector<double> without_left_out(const std::vector<double>& values, std::int64_t width,
                                     const FilePart& part) {
  std::vector<double> kept;
  for (std::int64_t row = 0; row < rows_in_file(part); ++row) {
    if (!std::ranges::binary_search(part.left_out, row)) {
      kept.insert(kept.end(), values.begin() + row * width, values.begin() + (row + 1) * width);
    }
  }
  return kept;
}

void require_count(const FilePart& part, const std::string& name, std::int64_t count,
                   const std::string& what) {
  if (count != rows_in_file(part)) {
    throw InputError(text(part.name, " has ", rows_in_file(part), " rows, but ", name, " has ",
                          count, " ", what));
  }
}

void set_labels(FilePart& part, const std::string& name, const std::vector<double>& values,
                const std::vector<std::int64_t>& own_shape, std::vector<std::int64_t>& shape) {
  if (!shape.empty() && shape != own_shape) {
    throw InputError(text(name, ": its rows have ", entries_in(own_shape),
                          " labels, but the training rows have ", entries_in(shape)));
  }
  shape = own_shape;
  part.labels = without_left_out(values, entries_in(shape), part);
  part.labels_file = name;
}

std::optional<Array> binary_array(const Contents& file) {
  using namespace std::string_view_literals;
  if (file.bytes().starts_with("\x93NUMPY")) {
    return npy_array(file.name(), file.bytes());
  }
  const bool idx = file.bytes().starts_with("\0\0"sv) && !file.bytes().starts_with("\0\0\xfe"sv);
  return idx ? std::optional(idx_array(file.name(), file.bytes())) : std::nullopt;
}

/// A side file has a header if that gives it the right number of rows.
Sheet side_sheet(const File& file, DataOptions options, const FilePart& part) {
  options.csv = {.label = options.csv.label};
  Sheet sheet = csv_sheet(file, options);
  std::int64_t rows = 0;
  sheet.read([&](const csv::Record& /*record*/) { ++rows; });
  if (rows + 1 == rows_in_file(part) && !sheet.header.empty()) {
    options.csv.header = "false";
    return csv_sheet(file, options);
  }
  return sheet;
}

void attach_sheet(FilePart& part, const Sheet& sheet, const DataOptions& options,
                  LabelCollector& collector, std::vector<std::int64_t>& shape) {
  std::vector<std::size_t> places;
  for (const std::string& column : options.label_columns()) {
    if (column != "none") {
      places.push_back(sheet.find(column, "data.label"));
    }
  }
  if (places.empty()) {
    places.resize(sheet.columns.size());
    std::iota(places.begin(), places.end(), 0);
  }
  std::vector<double> values;
  sheet.read([&](const csv::Record& record) {
    for (const std::size_t place : places) {
      if (csv::is_missing(sheet.cell(record, place))) {
        throw InputError(text(sheet.locate(record, place), " has no label"));
      }
      values.push_back(collector.add(sheet, record, place));
    }
  });
  const std::int64_t width = std::ssize(places);
  require_count(part, sheet.name, std::ssize(values) / std::max<std::int64_t>(width, 1),
                "rows of labels");
  set_labels(part, sheet.name, values,
             width == 1 ? std::vector<std::int64_t>() : std::vector{width}, shape);
}

std::vector<double> read_weights(const File& file, const DataOptions& options,
                                 const FilePart& all) {
  if (const std::optional<Array> array = binary_array(*file)) {
    return finite_values(*array);
  }
  const Sheet sheet = side_sheet(file, options, all);
  std::vector<double> weights;
  sheet.read([&](const csv::Record& record) {
    for (std::size_t place = 0; place < sheet.columns.size(); ++place) {
      weights.push_back(weight_in(sheet, record, place));
    }
  });
  return weights;
}

/// One file of weights covers all the training files.
void attach_weights(Survey& survey, const DataOptions& options) {
  const File file = unpacked(open_file(options.weight_file));
  FilePart all{survey.train.size() == 1 ? survey.train[0].name : "the training data", 0, nullptr};
  for (const FilePart& part : survey.train) {
    all.rows += rows_in_file(part);
  }
  const std::vector<double> weights = read_weights(file, options, all);
  require_count(all, file->name(), std::ssize(weights), "weights");
  if (const auto least = std::ranges::min_element(weights); *least < 0) {
    throw InputError(text(file->name(), ": weight ", least - weights.begin() + 1, " is negative"));
  }
  auto next = weights.begin();
  for (FilePart& part : survey.train) {
    part.weights = without_left_out({next, next + rows_in_file(part)}, 1, part);
    next += rows_in_file(part);
  }
}

}  // namespace

void attach_array(FilePart& part, const Array& labels, std::vector<std::int64_t>& shape) {
  std::vector<std::int64_t> own_shape;
  if (labels.size() != rows_in_file(part) && labels.shape.size() > 1) {
    require_count(part, labels.name, labels.shape[0], "rows of labels");
    own_shape.assign(labels.shape.begin() + 1, labels.shape.end());
  } else {
    require_count(part, labels.name, labels.size(), "labels");
  }
  set_labels(part, labels.name, finite_values(labels), own_shape, shape);
}

void attach_side_files(Survey& survey, const DataOptions& options, const Storage& storage) {
  if (!options.weight_file.empty()) {
    attach_weights(survey, options);
  }
  std::vector<std::filesystem::path> paths = options.training_label_files();
  if (paths.empty()) {
    return;
  }
  if (paths.size() != survey.train.size()) {
    throw InputError(text("data.train is ", survey.train.size(),
                          " files, but data.train_labels is ", paths.size()));
  }
  if (!options.test_labels.empty()) {
    paths.push_back(options.test_labels);
  }
  LabelCollector collector;
  std::size_t in_text = 0;
  survey.label_shape.clear();
  const std::vector<FilePart*> parts = survey.parts();
  for (std::size_t k = 0; k < paths.size(); ++k) {
    const File file = unpacked(open_file(paths[k]));
    if (const std::optional<Array> array = binary_array(*file)) {
      attach_array(*parts.at(k), *array, survey.label_shape);
    } else {
      attach_sheet(*parts.at(k), side_sheet(file, options, *parts[k]), options, collector,
                   survey.label_shape);
      ++in_text;
    }
    if (in_text != 0 && in_text != k + 1) {
      throw InputError(text(file->name(), ": the files of labels must be all text or all arrays"));
    }
  }
  if (in_text > 0) {
    collector.resolve(survey, storage);
  }
}

}  // namespace dingo
