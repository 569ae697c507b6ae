#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "dingo/core/options.h"
#include "dingo/data/dataset.h"

namespace dingo {

struct PartitionOptions {
  std::int64_t workers = 8;
  std::string partition = "random";
  double concentration = 0.5;
  std::int64_t shards = 2;
  /// For the partition `ids`, one for each row. The workers follow their rising order.
  std::vector<double> ids = {};

  void describe(OptionVisitor& visitor);
};

/// Worker `i` holds the rows `order[offsets[i]]` to `order[offsets[i + 1] - 1]`.
struct Partition {
  std::vector<std::int64_t> order;
  std::vector<std::int64_t> offsets;
};

/// Where each of `parts` nearly equal parts of `items` begins, then the end. Longer parts come
/// first.
std::vector<std::int64_t> even_offsets(std::int64_t items, std::int64_t parts);

/// Gives every row to exactly one worker. Where their sizes are equal, the first `rows mod workers`
/// get one row more. `labels` may be empty unless the partition goes by them.
Partition partition_rows(std::int64_t rows, std::span<const double> labels,
                         const PartitionOptions& options, std::int64_t seed);
/// The same for a table, whose files may also be the shards.
Partition partition_table(const Table& table, const PartitionOptions& options, std::int64_t seed);

}  // namespace dingo
