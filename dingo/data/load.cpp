#include "dingo/data/load.h"

#include <algorithm>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/shape.h"
#include "dingo/data/labels.h"
#include "dingo/data/packing.h"

namespace dingo {
namespace {

Survey survey_files(const DataOptions& options, const std::vector<std::filesystem::path>& paths,
                    const Storage& storage, const Encoding* known) {
  const bool arrays = options.format == "idx" || options.format == "npy" || options.format == "npz";
  const auto open = [&](const std::filesystem::path& path) {
    return arrays ? open_file(path) : unpacked(open_file(path));
  };
  std::vector<File> train(paths.size());
  std::ranges::transform(paths, train.begin(), open);
  std::vector<File> test;
  if (!options.test.empty()) {
    test.push_back(open(options.test));
  }
  if (arrays) {
    return survey_arrays(train, test, options, storage, known);
  }
  if (options.format == "libsvm") {
    return survey_libsvm(train, test, storage, known);
  }
  const auto sheets = [&](const std::vector<File>& files) {
    std::vector<Sheet> all(files.size());
    std::ranges::transform(files, all.begin(), [&](const File& file) {
      return options.format == "csv" ? csv_sheet(file, options, known) : arff_sheet(file);
    });
    return all;
  };
  return survey_sheets(sheets(train), sheets(test), options, storage, known);
}

Survey survey_of(DataOptions options, const Storage& storage) {
  if (options.name == "synthetic") {
    options.synthetic.test_rows = options.test_fraction ? 0 : options.synthetic.test_rows;
    return survey_synthetic(options.synthetic, options.seed, storage);
  }
  if (!options.name.empty()) {
    return survey_named(named_set(options.name), options.dir, storage);
  }
  Survey survey = survey_files(options, options.training_files(), storage, nullptr);
  survey.outline.name = options.train.filename().string();
  if (!options.more_train.empty()) {
    survey.outline.name += text(" and ", options.more_train.size(), " more");
  }
  return survey;
}

void require_alike_labels(Survey& survey) {
  const FilePart& first = survey.train[0];
  for (std::size_t k = 0; const FilePart* part : survey.parts()) {
    const bool may_lack = k++ >= survey.train.size();
    if (std::ssize(part->labels) !=
            (first.labels.empty() ? 0 : part->rows * entries_in(survey.label_shape)) &&
        !(may_lack && part->labels.empty())) {
      throw InputError(text(
          part->name, ": its rows do not have the same kind of labels as those of ", first.name));
    }
  }
}

}  // namespace

Dataset load_share(DataOptions options, const Storage& storage, const ChooseRows& choose) {
  options = validated(options);
  options.check();
  Survey survey = survey_of(options, storage);
  attach_side_files(survey, options, storage);
  require_alike_labels(survey);
  return assemble(std::move(survey), options, storage, choose);
}

Dataset load_dataset(DataOptions options, const Storage& storage) {
  return load_share(std::move(options), storage, nullptr);
}

Dataset load_new_rows(const DataOptions& options, const std::filesystem::path& file,
                      const Encoding& encoding, const Storage& storage) {
  DataOptions reading;
  reading.format = format_by_extension(file);
  if (reading.format.empty()) {
    const bool named = !options.name.empty() && options.name != "synthetic";
    reading.format =
        named ? (named_set(options.name).libsvm ? "libsvm" : "idx") : validated(options).format;
  }
  if (reading.format.empty()) {
    throw InputError(text(
        file.string(),
        ": its extension does not tell its format; name it .csv, .arff, .npy, .npz or .libsvm"));
  }
  const std::int64_t width = entries_in(encoding.shape);
  Encoding wanted = encoding;
  const bool sheet = reading.format == "csv" || reading.format == "arff";
  if (sheet && wanted.columns.empty()) {
    // Rows that were not a table are taken by place, with or without a label after them.
    for (std::int64_t j = 0; j < width; ++j) {
      wanted.columns.push_back({"", j});
    }
    wanted.label_columns = {{"", std::ssize(wanted.columns)}};
    wanted.file_columns = std::ssize(wanted.columns) + 1;
  }
  const bool offsets = !options.offset.empty() || !options.offset_file.empty();
  if (offsets && !wanted.offset_column) {
    wanted.offset_column = {"offset", -1};
    ++wanted.file_columns;
  }
  reading.csv = options.csv;
  reading.csv.label.clear();
  reading.missing = options.missing;
  reading.sparse = options.sparse;
  reading.standardize = !encoding.deviation.empty();
  Survey survey = survey_files(reading, {file}, storage, &wanted);
  if (const std::int64_t found = entries_in(survey.outline.encoding.shape); found != width) {
    throw InputError(text(file.string(), ": its rows have ", found,
                          " features, but the training rows had ", width));
  }
  if (offsets && survey.train[0].offsets.empty()) {
    throw InputError(text(file.string(), ": the training rows have a data.offset, so these rows ",
                          "need theirs; give the rows as CSV, with the offsets in a column",
                          options.offset_file.empty() ? "" : " named 'offset'"));
  }
  if (survey.has_missing && encoding.fill.empty()) {
    throw InputError(text(file.string(),
                          ": it has missing values, and the run saved no means to fill them with"));
  }
  survey.outline.name = file.filename().string();
  survey.outline.encoding.shape = encoding.shape;
  return assemble(std::move(survey), reading, storage, nullptr, &encoding);
}

}  // namespace dingo
