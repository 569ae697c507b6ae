#include "dingo/data/feature_checksum.h"

#include <zlib.h>

namespace dingo {

std::uint32_t with_features(std::uint32_t crc, const Table& table) {
  HeldPart own;
  const auto add_all = [&]<typename T>(const std::vector<T>& values) {
    if (!table.sparse()) {
      return add_to_checksum<T>(own, false, {}, values);
    }
    for (std::int64_t row = 0; row < table.rows; ++row) {
      const std::int64_t begin = table.row_starts[row];
      const std::int64_t count = table.row_starts[row + 1] - begin;
      add_to_checksum<T>(own, true, std::span(table.columns).subspan(begin, count),
                         std::span(values).subspan(begin, count));
    }
  };
  if (!table.held) {
    std::visit(add_all, table.features);
  }
  const HeldPart& sum = table.held ? *table.held : own;
  return crc32_combine(crc, sum.crc, sum.bytes);
}

}  // namespace dingo
