#pragma once

#include <ATen/core/Tensor.h>

#include <string>

#include "dingo/models/model.h"

// Building blocks for losses. Their values and first two derivatives are finite for any logit.

namespace dingo {

/// log(1 + exp(z)). Unlike at::softplus it keeps full relative accuracy for large z.
at::Tensor stable_softplus(const at::Tensor& z);

/// The loss of each row, from logits (rows x classes) and int64 classes.
at::Tensor row_cross_entropy(const at::Tensor& logits, const at::Tensor& classes);

/// The loss of each row, from one logit for each row and classes 0 or 1.
at::Tensor row_binary_cross_entropy(const at::Tensor& logits, const at::Tensor& classes);

/// Throws InputError, naming the model, unless the data has two classes or more.
void require_classes(const DataShape& shape, const std::string& model);

/// Each row's class from its logits, or from its one logit; undefined for any other shape.
at::Tensor predicted_classes(const at::Tensor& output);

}  // namespace dingo
