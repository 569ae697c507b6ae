// Labels, weights, offsets and ids that come in files of their own.

#include <algorithm>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/core/shape.h"
#include "dingo/data/labels.h"
#include "dingo/data/missing_cells.h"
#include "dingo/data/packing.h"
#include "dingo/data/row_places.h"

namespace dingo {
namespace {

/// `values` has `width` numbers for each row of the file.
std::vector<double> without_left_out(const std::vector<double>& values, std::int64_t width,
                                     const FilePart& part) {
  std::vector<double> kept;
  for (std::int64_t row = 0; row < part.rows_in_file(); ++row) {
    if (!std::ranges::binary_search(part.left_out, row)) {
      kept.insert(kept.end(), values.begin() + row * width, values.begin() + (row + 1) * width);
    }
  }
  return kept;
}

void require_count(const FilePart& part, const std::string& name, std::int64_t count,
                   const std::string& what) {
  if (count != part.rows_in_file()) {
    throw InputError(text(part.name, " has ", part.rows_in_file(), " rows, but ", name, " has ",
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
  part.source = {name};
}

std::optional<Array> binary_array(const Contents& file) {
  using namespace std::string_view_literals;
  if (file.bytes().starts_with("\x93NUMPY")) {
    return npy_array(file.name(), file.bytes());
  }
  const bool idx = file.bytes().starts_with("\0\0"sv) && !file.bytes().starts_with("\0\0\xfe"sv);
  return idx ? std::optional(idx_array(file.name(), file.bytes())) : std::nullopt;
}

std::int64_t count_rows(const Sheet& sheet) {
  std::int64_t rows = 0;
  sheet.read([&](const csv::Record& /*record*/) { ++rows; });
  return rows;
}

/// A side file has a header, or empty rows, if that gives it the right number of rows.
Sheet side_sheet(const File& file, const DataOptions& options, const FilePart& part) {
  CsvOptions spelling{.missing_markers = options.csv.missing_markers};
  csv::Hints hints{options.label_columns()};
  Sheet sheet;
  try {
    sheet = hinted_sheet(file, spelling, hints);
  } catch (const InputError&) {
    // It need not be spelt as the rows are, so the options settle only what it leaves open.
    spelling.header = options.csv.header;
    spelling.decimal = options.csv.decimal;
    sheet = hinted_sheet(file, spelling, hints);
  }
  const std::int64_t rows = count_rows(sheet);
  if (rows < part.rows_in_file()) {
    hints.keeps_empty_rows = true;
    if (Sheet whole = hinted_sheet(file, spelling, hints);
        count_rows(whole) == part.rows_in_file()) {
      return whole;
    }
  }
  if (rows + 1 == part.rows_in_file() && !sheet.header.empty()) {
    spelling.header = "false";
    hints.keeps_empty_rows = false;
    return hinted_sheet(file, spelling, hints);
  }
  return sheet;
}

void attach_sheet(FilePart& part, const Sheet& sheet, const DataOptions& options,
                  LabelCollector& collector, Survey& survey) {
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
  MissingCells missing(sheet, options.csv);
  RowSource source{sheet.name};
  sheet.read([&](const csv::Record& record) {
    note_line(source, source.rows++, record.line);
    for (const std::size_t place : places) {
      if (missing.lacks(record, place, Content::labels)) {
        throw InputError(text(sheet.locate(record, place), " has no label"));
      }
      values.push_back(collector.add(sheet, record, place));
    }
  });
  const std::int64_t width = std::ssize(places);
  require_count(part, sheet.name, std::ssize(values) / std::max<std::int64_t>(width, 1),
                "rows of labels");
  set_labels(part, sheet.name, values,
             width == 1 ? std::vector<std::int64_t>() : std::vector{width}, survey.label_shape);
  if (!missing.doubt().empty()) {
    survey.outline.notes.push_back(missing.doubt());
  }
  part.source = source;
}

/// A whole line is an id, whatever it holds. One line more than there are rows is a header.
std::vector<double> ids_by_line(const File& file, std::int64_t rows) {
  const File words = decoded_text(file);
  std::vector<double> ids;
  for (std::string_view rest = words->bytes(); !trimmed(rest).empty();) {
    const std::size_t end = std::min(rest.find_first_of("\r\n"), rest.size());
    if (trimmed(rest.substr(0, end)).empty()) {
      throw InputError(text(file->name(), ":", ids.size() + 1, ": this line has no id"));
    }
    ids.push_back(number_of_id(rest.substr(0, end)));
    rest.remove_prefix(std::min(end + (rest.substr(end).starts_with("\r\n") ? 2 : 1), rest.size()));
  }
  ids.erase(ids.begin(), ids.begin() + (std::ssize(ids) == rows + 1 ? 1 : 0));
  return ids;
}

std::vector<double> read_quantity(const File& file, const RowQuantity& quantity,
                                  const DataOptions& options, const FilePart& all) {
  std::vector<double> values;
  if (const std::optional<Array> array = binary_array(*file)) {
    values = finite_values(*array);
    const auto bad = std::ranges::find_if_not(values, [&](double x) { return quantity.allows(x); });
    if (bad != values.end()) {
      throw InputError(text(file->name(), ": entry ", bad - values.begin() + 1, " is ", *bad,
                            ", but ", quantity.rule));
    }
    return values;
  }
  if (quantity.is_name) {
    return ids_by_line(file, all.rows);
  }
  const Sheet sheet = side_sheet(file, options, all);
  MissingCells missing(sheet, options.csv);
  sheet.read([&](const csv::Record& record) {
    for (std::size_t place = 0; place < sheet.columns.size(); ++place) {
      if (missing.lacks(record, place, Content::numbers)) {
        throw InputError(text(sheet.locate(record, place), " has no ", quantity.noun));
      }
      values.push_back(quantity_in(sheet, record, place, quantity));
    }
  });
  return values;
}

/// The one file, if there is one, covers all the parts.
void attach_quantity(std::vector<FilePart>& parts, const RowQuantity& quantity,
                     const std::filesystem::path& path, const DataOptions& options) {
  if (path.empty()) {
    return;
  }
  const File file = unpacked(open_file(path));
  FilePart all{parts.size() == 1 ? parts[0].name : "the training data", 0, nullptr};
  for (const FilePart& part : parts) {
    all.rows += part.rows_in_file();
  }
  const std::vector<double> values = read_quantity(file, quantity, options, all);
  require_count(all, file->name(), std::ssize(values), text(quantity.noun, "s"));
  auto next = values.begin();
  for (FilePart& part : parts) {
    part.*quantity.values = without_left_out({next, next + part.rows_in_file()}, 1, part);
    next += part.rows_in_file();
  }
}

void attach_quantities(Survey& survey, const DataOptions& options) {
  if (!options.offset_file.empty() && survey.test.empty() != options.test_offset_file.empty()) {
    throw InputError(survey.test.empty()
                         ? "data.test_offset is for a test file; data.offset covers held-out rows"
                         : text(survey.test[0].name, ": data.offset is a file, so these test rows ",
                                "need a file of offsets too; name it in data.test_offset"));
  }
  attach_quantity(survey.train, row_weight, options.weight_file, options);
  attach_quantity(survey.train, row_worker, options.worker_file, options);
  attach_quantity(survey.train, row_offset, options.offset_file, options);
  attach_quantity(survey.test, row_offset, options.test_offset_file, options);
}

}  // namespace

void attach_array(FilePart& part, const Array& labels, std::vector<std::int64_t>& shape) {
  std::vector<std::int64_t> own_shape;
  if (labels.size() != part.rows_in_file() && labels.shape.size() > 1) {
    require_count(part, labels.name, labels.shape[0], "rows of labels");
    own_shape.assign(labels.shape.begin() + 1, labels.shape.end());
  } else {
    require_count(part, labels.name, labels.size(), "labels");
  }
  set_labels(part, labels.name, finite_values(labels), own_shape, shape);
}

void attach_side_files(Survey& survey, const DataOptions& options, const Storage& storage) {
  attach_quantities(survey, options);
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
  collector.have_own_files = true;
  std::size_t in_text = 0;
  survey.label_shape.clear();
  const std::vector<FilePart*> parts = survey.parts();
  for (std::size_t k = 0; k < paths.size(); ++k) {
    const File file = unpacked(open_file(paths[k]));
    if (const std::optional<Array> array = binary_array(*file)) {
      attach_array(*parts.at(k), *array, survey.label_shape);
    } else {
      attach_sheet(*parts.at(k), side_sheet(file, options, *parts[k]), options, collector, survey);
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
