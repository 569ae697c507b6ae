#include "dingo/data/dataset.h"

#include <utility>

#include "dingo/core/shape.h"
#include "dingo/data/feature_checksum.h"
#include "dingo/data/source.h"

namespace dingo {

std::int64_t Table::width() const {
  return entries_in(shape);
}

std::int64_t Table::outputs() const {
  return entries_in(label_shape);
}

std::string checksum(const Dataset& dataset) {
  std::uint32_t crc = 0;
  const auto add = [&]<typename T>(const std::vector<T>& values) {
    crc = crc32_of({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)}, crc);
  };
  for (const Table* table : {&dataset.train, dataset.test ? &*dataset.test : nullptr}) {
    if (table != nullptr) {
      add(table->shape);
      add(std::vector{table->scale});
      crc = with_features(crc, *table);
      add(table->labels);
      add(table->weights);
      add(table->logit_offsets);
    }
  }
  return crc32_text(crc);
}

}  // namespace dingo
