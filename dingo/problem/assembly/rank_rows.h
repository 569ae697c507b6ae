#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <string>
#include <vector>

#include "dingo/transport/transport.h"

namespace dingo {

struct RowsOfRanks {
  bool own = false;         ///< Whether each rank has rows of its own. If not, all have the same.
  std::int64_t fewest = 0;  ///< The least count on any rank.
  std::string checksums;    ///< The ranks' distinct ones.
  std::string warning;      ///< If two ranks seem to hold the same rows in another order.
};

/// Compares `count` rows, which are in these tensors or else have this checksum. Collective.
RowsOfRanks compare_rows(Transport& ranks, const std::vector<at::Tensor>& tensors,
                         std::int64_t count, const std::string& checksum = "");

}  // namespace dingo
