#pragma once

#include <ATen/core/Tensor.h>

#include <memory>

#include "dingo/problem/problem.h"

namespace dingo {

/// As `make_table`, but the features are only checked and described. `x` becomes a contiguous or
/// CSR matrix on the host, as Shards holds them, and is copied only if it is not one already.
Table table_around(at::Tensor& x, const at::Tensor& y);

/// As `make_problem`, where the training table came from `table_around(x, ...)`. Workers that hold
/// consecutive rows share the memory of `x`. LibTorch's generator is not seeded for the model.
Problem problem_around(const at::Tensor& x, const Dataset& data,
                       const ModelRegistry::Factory& make_model, const ProblemOptions& options,
                       std::shared_ptr<Transport> transport = in_process_transport());

}  // namespace dingo
