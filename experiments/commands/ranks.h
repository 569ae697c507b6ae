#pragma once

#include <optional>

#include "dingo/placement/world.h"
#include "experiments/support/arguments.h"

// What the commands that run on several ranks share.

namespace dingo {

/// The ranks that `--nproc` asks for, if it is given: a positive count, or `gpus` for one on each
/// GPU. Throws InputError for anything else, and for `gpus` without a GPU.
std::optional<int> asked_ranks(const Arguments& arguments);

/// Whether this process must start the ranks that were asked for, rather than be one.
bool starts_ranks(std::optional<int> ranks);

/// For the exception being handled, which the other ranks may not share: reports it and ends the
/// job. In a world of one it only throws it again.
[[noreturn]] void fail_job(World& world);

}  // namespace dingo
