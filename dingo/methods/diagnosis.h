#pragma once

#include <ATen/core/Tensor.h>

#include <string>

#include "dingo/cluster/examiner.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/methods/method.h"

namespace dingo {

Step product_not_finite();

/// Whether the shards have too few rows for their Hessians to resemble the whole one, in words;
/// empty if they have enough.
std::string small_shards(const Problem& problem);

/// The true ending of a run whose method could not leave `w`: `precision` at a minimum, and
/// otherwise the failure with its likely causes and their remedies.
Ending diagnose(Ending ending, const at::Tensor& w, const Problem& problem, const Method& method,
                Examiner& examiner);

}  // namespace dingo
