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
    return std::ssize(values) == table.rows * table.width() &&
           std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
  };
  if (table.rows < 1 || !std::visit(sound, table.features) ||
      (!table.labels.empty() && std::ssize(table.labels) != table.rows)) {
    std::abort();
  }
}

void read_as(const std::string& reader, const Source& source) {
  const Storage storage{.budget = 1e7};
  if (reader == "csv" || reader == "libsvm") {
    const Dataset data = reader == "csv" ? parse_csv(text_files(source.bytes), {}, storage)
                                         : parse_libsvm(text_files(source.bytes), storage);
    require_sound(data.train);
    require_sound(data.test.value_or(data.train));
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
