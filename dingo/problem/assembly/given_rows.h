#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/problem/problem.h"

namespace dingo {

/// As `make_table`, but the features are only checked and described. `x` becomes a contiguous or
/// CSR matrix on the host, as Shards holds them, and is copied only if it is not one already.
Table table_around(at::Tensor& x, const at::Tensor& y);

}  // namespace dingo
