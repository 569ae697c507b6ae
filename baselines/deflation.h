#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/cluster/cluster.h"

// A linear model's Hessian owes its largest eigenvalues to a few directions among the features,
// which are the same at every point. Flattening those saves CG most of its steps. Whitening the
// features completely does worse, since it magnifies the directions that one shard knows least
// about.

namespace dingo {

/// U, with a row for each of the first shard's `count` leading principal directions, such that
/// I - U'U lowers their eigenvalues of X'X / s + shift I to the next one. By a randomised range
/// finder (Halko, Martinsson and Tropp 2011).
at::Tensor deflation_basis(const Cluster& cluster, const LinearShape& shape, std::int64_t count,
                           double shift, const at::TensorOptions& like);

/// I - U'U on each output's weights.
at::Tensor deflated(const LinearShape& shape, const at::Tensor& basis, const at::Tensor& r);

}  // namespace dingo
