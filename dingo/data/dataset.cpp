#include "dingo/data/dataset.h"

#include <zlib.h>

#include "dingo/core/shape.h"
#include "dingo/data/feature_checksum.h"
#include "dingo/data/source.h"

namespace dingo {
namespace {

/// `crc` continued over all the table's features, whichever of its rows are held.
std::uint32_t with_features(std::uint32_t crc, const Table& table) {
  if (table.held) {
    return crc32_combine(crc, table.held->crc, table.held->bytes);
  }
  HeldPart sum{.rows = {}, .crc = crc};
  const auto add_all = [&]<typename T>(const std::vector<T>& values) {
    if (!table.sparse()) {
      return add_to_checksum<T>(sum, false, {}, values);
    }
    for (std::int64_t row = 0; row < table.rows; ++row) {
      const std::int64_t begin = table.row_starts[row];
      const std::int64_t count = table.row_starts[row + 1] - begin;
      add_to_checksum<T>(sum, true, std::span(table.columns).subspan(begin, count),
                         std::span(values).subspan(begin, count));
    }
  };
  std::visit(add_all, table.features);
  return sum.crc;
}

}  // namespace

std::int64_t Table::width() const {
  return entries_in(shape);
}

std::int64_t Table::outputs() const {
  return entries_in(label_shape);
}

std::vector<const Table*> Dataset::tables() const {
  std::vector<const Table*> all{&train};
  for (const std::optional<Table>* table : {&test, &validation}) {
    if (*table) {
      all.push_back(&**table);
    }
  }
  return all;
}

std::string checksum(const Dataset& dataset) {
  std::uint32_t crc = 0;
  const auto add = [&]<typename T>(const std::vector<T>& values) {
    crc = crc32_of({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)}, crc);
  };
  for (const Table* table : dataset.tables()) {
    add(table->shape);
    add(std::vector{table->scale});
    crc = with_features(crc, *table);
    add(table->labels);
    add(table->weights);
    add(table->logit_offsets);
    add(table->worker_ids);
  }
  return crc32_text(crc);
}

}  // namespace dingo
