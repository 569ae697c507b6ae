#include "dingo/data/prepare.h"

#include <type_traits>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/survey.h"

namespace dingo {
namespace {

FilePart part_of(const Table& table, const std::string& name) {
  const auto read = [&table](const RowVisitor& visit) {
    const auto read_all = [&]<typename T>(const std::vector<T>& features) {
      Row row;
      for (std::int64_t i = 0; i < table.rows; ++i) {
        const std::int64_t begin = table.sparse() ? table.row_starts[i] : i * table.width();
        const std::int64_t end = table.sparse() ? table.row_starts[i + 1] : begin + table.width();
        if constexpr (std::is_same_v<T, std::uint8_t>) {
          row.bytes = std::span(features).subspan(begin, end - begin);
        } else {
          row.values.assign(features.begin() + begin, features.begin() + end);
        }
        if (table.sparse()) {
          row.columns.assign(table.columns.begin() + begin, table.columns.begin() + end);
        }
        visit(row);
      }
    };
    std::visit(read_all, table.features);
  };
  return {
      name, table.rows, read, table.labels, table.weights, table.logit_offsets, table.worker_ids};
}

/// Reads the data again from its own tables, with these options.
void reassemble(Dataset& data, DataOptions options, const Storage& storage) {
  const Table& train = data.train;
  if (train.held) {
    throw InputError(text(data.name, ": this process holds only some of the rows"));
  }
  Survey survey;
  survey.train = {part_of(train, data.name)};
  if (data.test) {
    survey.test = {part_of(*data.test, data.name)};
  }
  survey.kind = train.sparse()                ? RowKind::sparse
                : train.features.index() == 0 ? RowKind::bytes
                                              : RowKind::dense;
  survey.entries = std::ssize(train.columns) + (data.test ? std::ssize(data.test->columns) : 0);
  survey.label_shape = train.label_shape;
  survey.outline.name = data.name;
  survey.outline.label_names = data.label_names;
  survey.outline.encoding.shape = train.shape;
  survey.outline.encoding.scale = train.scale;
  options.sparse = train.sparse() ? "true" : "false";
  data = assemble(std::move(survey), options, storage);
}

}  // namespace

void split_test_rows(Dataset& data, double fraction, std::int64_t seed) {
  DataOptions options;
  options.test_fraction = fraction;
  options.seed = seed;
  reassemble(data, options,
             {.float64 = std::holds_alternative<std::vector<double>>(data.train.features)});
}

void standardize_features(Dataset& data, const Storage& storage) {
  DataOptions options;
  options.standardize = true;
  reassemble(data, options, storage);
}

}  // namespace dingo
