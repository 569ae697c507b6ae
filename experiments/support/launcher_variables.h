#pragma once

namespace dingo {

/// Makes the environment agree with `--nproc ranks`. A shell that srun started has the variables of
/// an MPI job of one task: they are removed, so that World::launched() is false. In a launcher's
/// job of several tasks the ranks exist already, and a warning says so if their number is another.
void reconcile_with_launcher(int ranks);

}  // namespace dingo
