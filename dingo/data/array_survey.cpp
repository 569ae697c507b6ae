#include <algorithm>

#include "dingo/core/error.h"
#include "dingo/data/labels.h"
#include "dingo/data/missing_markers.h"
#include "dingo/data/npz.h"
#include "dingo/data/packing.h"

namespace dingo {
namespace {

/// One set of rows: an array, or the sparse matrix of an .npz.
struct ArrayInput {
  std::optional<FileArray> features;
  std::optional<Npz> matrix = std::nullopt;
  std::optional<FileArray> labels = std::nullopt;
  bool test = false;
};

std::vector<ArrayInput> open_arrays(const std::vector<File>& train, const std::vector<File>& test,
                                    const std::string& format) {
  std::vector<ArrayInput> inputs;
  for (std::size_t k = 0; k < train.size() + test.size(); ++k) {
    const bool testing = k >= train.size();
    const File& file = testing ? test[k - train.size()] : train[k];
    if (format != "npz") {
      const File plain = unpacked(file);
      const Array array = (format == "idx" ? idx_array : npy_array)(plain->name(), plain->bytes());
      inputs.push_back({.features = FileArray{plain, array}, .test = testing});
    } else if (const Npz npz(file); npz.sparse()) {
      inputs.push_back({std::nullopt, npz, npz.labels(), testing});
    } else {
      inputs.push_back({npz.features(), std::nullopt, npz.labels(), testing});
      if (test.empty() && train.size() == 1 && npz.test_features()) {
        inputs.push_back({npz.test_features(), std::nullopt, npz.test_labels(), true});
      }
    }
  }
  return inputs;
}

bool names_columns(const DataOptions& options) {
  return (!options.csv.label.empty() && options.csv.label != "none" &&
          options.train_labels.empty()) ||
         !options.drop.empty() || !options.categorical.empty() || !options.weight.empty() ||
         !options.offset.empty() || !options.worker.empty() || options.missing != "refuse" ||
         !MissingMarkers(options.csv.missing_markers).usual();
}

Survey survey_as_sheets(const std::vector<ArrayInput>& inputs, DataOptions options,
                        const Storage& storage, const Encoding* known) {
  std::vector<Sheet> train;
  std::vector<Sheet> test;
  for (const ArrayInput& input : inputs) {
    if (!input.features) {
      throw InputError(
          "data.label, drop, categorical, weight, offset, worker and missing cannot name the "
          "columns of a "
          "sparse matrix");
    }
    (input.test ? test : train).push_back(array_sheet(*input.features));
  }
  options.csv.label = inputs[0].labels ? "none" : options.csv.label;
  return survey_sheets(train, test, options, storage, known);
}

}  // namespace

Survey survey_arrays(const std::vector<File>& train, const std::vector<File>& test,
                     const DataOptions& options, const Storage& storage, const Encoding* known) {
  std::vector<ArrayInput> inputs = open_arrays(train, test, options.format);
  if (known != nullptr) {
    inputs.resize(1);
  }
  Survey survey;
  if (known != nullptr ? !known->columns.empty() && inputs[0].features : names_columns(options)) {
    survey = survey_as_sheets(inputs, options, storage, known);
  } else {
    const bool widened = !std::ranges::all_of(inputs, [](const ArrayInput& input) {
      return input.features && has_byte_rows(input.features->array);
    });
    for (const ArrayInput& input : inputs) {
      if (input.matrix) {
        add_rows(survey, input.matrix->sparse_rows(storage), input.test);
      } else if (input.features && options.format == "idx") {
        add_rows(survey, idx_rows(*input.features, storage), input.test);
      } else if (input.features) {
        const std::vector<std::int64_t>& shape = input.features->array.shape;
        const bool label_last =
            known != nullptr
                ? known->shape.size() == 1 && shape.size() == 2 &&
                      shape[1] == known->shape[0] + 1 && known->file_columns == shape[1]
                : !input.labels && options.train_labels.empty() && options.csv.label != "none";
        add_rows(
            survey,
            array_rows(*input.features, storage, {label_last, false, widened, known == nullptr}),
            input.test);
        survey.outline.encoding.file_columns = label_last ? shape[1] : 0;
      }
    }
  }
  for (std::size_t k = 0; FilePart* part : survey.parts()) {
    if (const std::optional<FileArray>& labels = inputs[k++].labels; labels && known == nullptr) {
      attach_array(*part, labels->array, survey.label_shape);
    }
  }
  return survey;
}

}  // namespace dingo
