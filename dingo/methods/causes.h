#pragma once

#include <ATen/core/Tensor.h>

#include <string>

#include "dingo/problem/problem.h"

// What may hold a method back, in words with their remedies. Each is empty if it does not apply.

namespace dingo {

/// Shards with too few rows for their Hessians to resemble the whole one.
std::string small_shards(const Problem& problem);

/// Features whose sizes differ widely, by a sample of this rank's rows.
std::string uneven_features(const Problem& problem);

}  // namespace dingo
