#pragma once

#include <optional>
#include <string>

#include "dingo/placement/world.h"
#include "experiments/support/arguments.h"

// What the commands that run on several ranks share.

namespace dingo {

/// The ranks that `--nproc` asks for, if it is given. Throws InputError.
std::optional<int> asked_ranks(const Arguments& arguments);

/// Whether this process must start the ranks that were asked for, rather than be one.
bool starts_ranks(std::optional<int> ranks);

/// Runs `dingo COMMAND WORDS...` again on so many local ranks, and returns their exit status.
int relaunch(int ranks, const std::string& command, Words words);

/// For the exception being handled, which the other ranks may not share: reports it and ends the
/// job. In a world of one it only throws it again.
[[noreturn]] void fail_job(World& world);

}  // namespace dingo
