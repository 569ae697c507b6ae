#pragma once

#include "dingo/derivatives/own_losses.h"
#include "dingo/derivatives/tuned/shard_problem.h"

namespace dingo::tuned {

/// Derivatives::work_alone on the tuned path. `all` covers the shards' rows.
template <typename T>
void work_in_lanes(const LinearForm& form, const Shards& shards, const ShardView<T>& all,
                   const OwnWork& work);

}  // namespace dingo::tuned
