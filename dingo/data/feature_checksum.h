#pragma once

#include <cstdint>
#include <span>

#include "dingo/data/dataset.h"
#include "dingo/data/source.h"

namespace dingo {

/// Adds one row, as it is stored, to a table's checksum. A dense row has no columns.
template <typename T>
void add_to_checksum(HeldPart& sum, bool sparse, std::span<const std::int32_t> columns,
                     std::span<const T> values) {
  const auto add = [&](auto numbers) {
    sum.crc =
        crc32_of({reinterpret_cast<const char*>(numbers.data()), numbers.size_bytes()}, sum.crc);
    sum.bytes += static_cast<std::int64_t>(numbers.size_bytes());
  };
  if (sparse) {
    const auto count = static_cast<std::int32_t>(columns.size());
    add(std::span(&count, 1));
    add(columns);
  }
  add(values);
}

}  // namespace dingo
