#pragma once

#include <cstdint>
#include <functional>
#include <numeric>
#include <vector>

namespace dingo {

inline std::int64_t entries_in(const std::vector<std::int64_t>& shape) {
  return std::accumulate(shape.begin(), shape.end(), std::int64_t{1}, std::multiplies<>());
}

}  // namespace dingo
