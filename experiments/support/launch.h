#pragma once

#include <string>
#include <vector>

namespace dingo {

/// Whether `launch` uses mpirun, which needs a build with MPI and mpirun on the PATH. Otherwise the
/// ranks run within Python and meet in PyTorch's process group.
bool launches_by_mpirun();

/// Runs `dingo COMMAND WORDS...` on `count` local ranks, and returns the job's exit status: 0, 1 or
/// 2. Call it only when World::launched() is false, and before making a World; the ranks see that
/// it is true.
///
/// SIGINT, SIGTERM, SIGHUP and SIGUSR1 reach every rank as SIGUSR1, which a rank must handle from
/// the top of main(), by saving a checkpoint and exiting. A second SIGINT ends the job at once, as
/// does the death of this process.
int launch(int count, const std::string& command, const std::vector<std::string>& words);

/// Whether the user's standard output is a terminal. mpirun gives its ranks a pseudo-terminal
/// wherever their output goes, so isatty() cannot tell them.
bool output_is_terminal();

}  // namespace dingo
