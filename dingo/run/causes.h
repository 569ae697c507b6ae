#pragma once

#include <ATen/core/Tensor.h>

#include <string>

#include "dingo/cluster/examiner.h"
#include "dingo/run/run.h"

// What may hold a method back, in words with their remedies. Each is empty if it does not apply.

namespace dingo {

/// Shards with too few rows for their Hessians to resemble the whole one.
std::string small_shards(const Problem& problem);

/// Features whose sizes differ widely, by a sample of this rank's rows.
std::string uneven_features(const Problem& problem);

/// Says so if the l2 term holds the last iterate visibly away from the loss's own minimum.
std::string pull_of_penalty(const Snapshot& last, const Problem& problem, Examiner& examiner);

}  // namespace dingo
