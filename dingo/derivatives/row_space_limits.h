#pragma once

#include <c10/core/ScalarType.h>

// When a worker may solve in the span of its rows; tuned/gram_factors.h has the mathematics.

namespace dingo {

/// The most that rounding in X v may grow in a coordinate. A row of L^-1 times the rows' lengths
/// bounds that growth.
constexpr double most_coordinate_growth(at::ScalarType dtype) {
  return dtype == at::kFloat ? 1e3 : 1e4;
}

/// The least share of a broadcast vector's square that must lie outside the rows and the earlier
/// vectors, for that part to be measurable from inner products.
constexpr double least_outside_share(at::ScalarType dtype) {
  return dtype == at::kFloat ? 1e-4 : 1e-5;
}

}  // namespace dingo
