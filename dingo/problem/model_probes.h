#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/models/model.h"

// What a prepared model shows of itself on the sample of its DataShape, or by its type.

namespace dingo {

/// Whether it fails on numbers and runs on int64, as an embedding does.
bool needs_integers(Model& model, const DataShape& shape);

/// How many logits a classifier gives for a row; 0 if it gives none.
std::int64_t logit_count(Model& model, const DataShape& shape, bool integers);

/// Whether it has inherited a linear form from a built-in model, which need not be its loss.
bool outgrew_closed_form(const Model& model);

/// 0 for each weight of a parameter whose name holds "bias" or "intercept", and 1 for the others.
at::Tensor all_but_intercepts(const Model& model);

}  // namespace dingo
