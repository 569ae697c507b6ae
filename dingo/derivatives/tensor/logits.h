#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/models/linear_form.h"

// A linear model as tensor operations. `x` is rows x features, dense or CSR, and logits are outputs
// x rows. Products with X are in the weights' type. The little work on the logits between them is
// done in float64, so that a line search near the optimum compares values and not their rounding
// errors.

namespace dingo::tensor {

/// W X^T + b, from the start of `w`. Each row of a matrix `w` has its own logits.
at::Tensor logits(const LinearForm& form, const at::Tensor& x, const at::Tensor& w);
/// The adjoint of `logits`.
at::Tensor pulled_back(const LinearForm& form, const at::Tensor& x, const at::Tensor& slopes);

/// The same for a group, whose `w` has a row for each worker. `x` is workers x rows x features or,
/// if it is sparse, block diagonal.
at::Tensor group_logits(const LinearForm& form, const at::Tensor& x, const at::Tensor& w);
at::Tensor group_pulled_back(const LinearForm& form, const at::Tensor& x, const at::Tensor& slopes);

struct LogitTerms {
  at::Tensor losses;  ///< 1 x rows.
  at::Tensor slope;
  at::Tensor curvature;  ///< What `curved` needs.
};

/// From float64 logits, and targets with a row for each of the model's targets.
LogitTerms logit_terms(const LinearForm& form, const at::Tensor& z, const at::Tensor& y,
                       bool derivatives);
/// D u, where D is each row's second derivative by the logits.
at::Tensor curved(const LinearForm& form, const at::Tensor& curvature, const at::Tensor& u);

}  // namespace dingo::tensor
