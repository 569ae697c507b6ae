// libFuzzer's entry for the reader that $DINGO_FUZZ names. A reader must return a sound table or
// throw InputError; anything else is a finding.

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>

#include "dingo/core/error.h"
#include "dingo/data/cifar.h"
#include "dingo/data/csv.h"
#include "dingo/data/idx.h"
#include "dingo/data/libsvm.h"
#include "dingo/data/npy.h"
#include "dingo/data/sheet.h"
#include "experiments/document/grid.h"
#include "experiments/document/yaml.h"

namespace dingo {
namespace {

/// A form feed parts the training file from the test file.
std::vector<Source> text_files(const std::string& bytes) {
  const std::size_t cut = bytes.find('\f');
  std::vector<Source> files{{"train", bytes.substr(0, cut)}};
  if (cut != std::string::npos) {
    files.push_back({"test", bytes.substr(cut + 1)});
  }
  return files;
}

void require_sound(const Table& table) {
  const auto sound = [&](const auto& values) {
    return std::ssize(values) ==
               (table.sparse() ? table.row_starts.at(table.rows) : table.rows * table.width()) &&
           std::ranges::all_of(table.columns,
                               [&](auto j) { return j >= 0 && j < table.width(); }) &&
           std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
  };
  const auto for_each_row = [&](const auto& values) {
    return values.empty() || std::ssize(values) == table.rows;
  };
  if (table.rows < 1 || !for_each_row(table.weights) || !for_each_row(table.logit_offsets) ||
      !std::visit(sound, table.features) ||
      (!table.labels.empty() && std::ssize(table.labels) != table.rows * table.outputs())) {
    std::abort();
  }
}

/// The first byte chooses the options, and the rest is the files.
void read_with_options(const std::string& reader, const std::string& bytes,
                       const Storage& storage) {
  const auto bit = [&](unsigned k) {
    return !bytes.empty() && (static_cast<unsigned char>(bytes[0]) >> k & 1U) != 0;
  };
  DataOptions options;
  options.format = reader;
  options.sparse = bit(0) ? "true" : "auto";
  options.standardize = bit(1);
  options.missing = bit(2) ? "mean" : bit(3) ? "drop" : "refuse";
  options.categorical.assign(bit(4) ? 1 : 0, "1");
  options.weight = bit(5) ? "2" : "";
  options.offset = bit(6) ? "3" : "";
  if (bit(7)) {
    options.csv.missing_markers = {"-9", "x"};
  }
  std::vector<File> files;
  const std::string rest = bytes.substr(bytes.empty() ? 0 : 1);
  for (Source& source : reader == "npz" ? std::vector<Source>{{"train", rest}} : text_files(rest)) {
    files.push_back(std::make_shared<Contents>(std::move(source)));
  }
  const std::vector<File> test(files.begin() + 1, files.end());
  Survey survey;
  if (reader == "npz") {
    survey = survey_arrays({files[0]}, {}, options, storage);
  } else if (reader == "sparse") {
    survey = survey_libsvm({files[0]}, test, storage);
  } else {
    const auto sheet = [&](const File& file) {
      return reader == "arff" ? arff_sheet(file) : csv_sheet(file, options);
    };
    survey = survey_sheets({sheet(files[0])},
                           test.empty() ? std::vector<Sheet>() : std::vector{sheet(test[0])},
                           options, storage);
  }
  const Dataset data = assemble(std::move(survey), options, storage);
  require_sound(data.train);
  require_sound(data.test.value_or(data.train));
  if (reader == "table" && !data.encoding.fill.empty()) {  // The last file again, as new rows.
    const Encoding& known = data.encoding;
    DataOptions reading;
    reading.missing = options.missing;
    Survey rows =
        survey_sheets({csv_sheet(files.back(), reading, &known)}, {}, reading, storage, &known);
    require_sound(assemble(std::move(rows), reading, storage, nullptr, &known).train);
  }
}

void read_as(const std::string& reader, const Source& source) {
  const Storage storage{.budget = 1e7};
  if (reader == "csv" || reader == "libsvm") {
    const Dataset data = reader == "csv" ? parse_csv(text_files(source.bytes), {}, storage)
                                         : parse_libsvm(text_files(source.bytes), storage);
    require_sound(data.train);
    require_sound(data.test.value_or(data.train));
  } else if (reader == "table" || reader == "arff" || reader == "sparse" || reader == "npz") {
    read_with_options(reader, source.bytes, storage);
  } else if (reader == "npy") {
    require_sound(array_table(parse_npy(source), storage));
  } else if (reader == "yaml") {
    const Node config = parse_yaml_value(source.bytes, source.name);
    yaml_text(config);
    grid_points(&config);
  } else {
    Table table;
    if (reader == "idx") {
      transpose_images(table = idx_table(source, storage));
    } else {
      append_cifar_batch(table, source);
    }
    require_sound(table);
  }
}

}  // namespace
}  // namespace dingo

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer fixes the name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  static const char* const reader = std::getenv("DINGO_FUZZ");
  try {
    dingo::read_as(reader != nullptr ? reader : "csv", {"input", {data, size}});
  } catch (const dingo::InputError&) {
    return 0;
  }
  return 0;
}
