#pragma once

#include <c10/core/ScalarType.h>

#include <cmath>
#include <limits>

namespace dingo {

/// The machine epsilon of float32 or float64.
constexpr double rounding_unit(at::ScalarType dtype) {
  return dtype == at::kDouble ? std::numeric_limits<double>::epsilon()
                              : std::numeric_limits<float>::epsilon();
}

/// A gradient norm that cancellation among the rows could account for. A row's gradient is about
/// sqrt(f curvature), as it is exactly for a square.
inline double rounding_of_rows(at::ScalarType dtype, double f, double curvature) {
  return rounding_unit(dtype) * std::sqrt(std::abs(f) * curvature);
}

}  // namespace dingo
