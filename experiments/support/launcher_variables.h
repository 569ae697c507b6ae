#pragma once

#include <optional>

namespace dingo {

/// Makes the environment agree with `--nproc ranks`. A shell that srun started has the variables of
/// an MPI job of one task: they are removed, so that World::launched() is false. In a launcher's
/// job of several tasks the ranks exist already, and a warning says so if their number is another.
/// Without `--nproc`, throws InputError if a launcher has started tasks that cannot meet.
void reconcile_with_launcher(std::optional<int> ranks);

}  // namespace dingo
