#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>

#include "dingo/cluster/cluster.h"
#include "dingo/run/state.h"

// A linear model's Hessian owes its largest eigenvalues to a few directions among the features,
// which are the same at every point. Flattening those saves CG most of its steps. Whitening the
// features completely does worse, since it magnifies the directions that one shard knows least
// about.

namespace dingo {

/// U, with a row for each of the first shard's `count` leading principal directions, such that
/// I - U'U lowers their eigenvalues of X'X / s + shift I to the next one. By a randomised range
/// finder (Halko, Martinsson and Tropp 2011), on so many of its rows, or on all for 0.
at::Tensor deflation_basis(const Cluster& cluster, const LinearShape& shape, std::int64_t count,
                           double shift, const at::TensorOptions& like,
                           std::int64_t sampled_rows = 0);

/// I - U'U on each output's weights.
at::Tensor deflated(const LinearShape& shape, const at::Tensor& basis, const at::Tensor& r);

/// The same for a network's first layer, as if its inputs were whitened, with the identity for the
/// other weights. The first call leaves the basis in the state. Null if `count` is 0, or the first
/// parameter is no matrix with a column for each feature.
std::function<at::Tensor(const at::Tensor&)> input_whitening(const Cluster& cluster, State& state,
                                                             std::int64_t count);

/// The task by which `feature_scales` asks for each feature's mean square. Throws InputError unless
/// the model is linear.
Task add_squares_task(Cluster& cluster);
/// For each weight, the inverse of its feature's mean square. It takes one exchange.
at::Tensor feature_scales(Cluster& cluster, Task squares, const at::Tensor& like_w);

}  // namespace dingo
