#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/derivatives/tensor/design.h"
#include "dingo/models/linear_form.h"

// A linear model as tensor operations. `x` is rows x features, dense or CSR, and logits are outputs
// x rows. Products with X are in the weights' type.

namespace dingo::tensor {

/// W X^T + b, from the start of `w`. Each row of a matrix `w` has its own logits.
at::Tensor logits(const LinearShape& shape, const at::Tensor& x, const at::Tensor& w);
/// The adjoint of `logits`.
at::Tensor pulled_back(const LinearShape& shape, const Design& x, const at::Tensor& slopes);

/// The same for a group, whose `w` has a row for each worker. `x` is workers x rows x features or,
/// if it is sparse, block diagonal.
at::Tensor group_logits(const LinearShape& shape, const at::Tensor& x, const at::Tensor& w);
at::Tensor group_pulled_back(const LinearShape& shape, const Design& x, const at::Tensor& slopes);

}  // namespace dingo::tensor
