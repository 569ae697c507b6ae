#pragma once

#include <c10/core/ScalarType.h>

#include <limits>

namespace dingo {

/// The machine epsilon of float32 or float64.
constexpr double rounding_unit(at::ScalarType dtype) {
  return dtype == at::kDouble ? std::numeric_limits<double>::epsilon()
                              : std::numeric_limits<float>::epsilon();
}

}  // namespace dingo
