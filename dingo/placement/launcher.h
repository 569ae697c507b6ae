#pragma once

#include <optional>
#include <string>

namespace dingo {

/// What started this process, as far as its environment tells.
struct Launcher {
  enum class Kind {
    none,
    mpi,     ///< mpirun, mpiexec, or srun with an MPI plugin.
    group,   ///< torchrun, or `--nproc` without MPI. The ranks meet in PyTorch's process group.
    foreign  ///< One that started several tasks and gave them no way to meet.
  };

  Kind kind = Kind::none;
  std::string name = {};  ///< For messages.
  int rank = 0;
  std::optional<int> size = 1;  ///< Not every MPI launcher says.

  bool has_ranks() const { return kind == Kind::mpi || kind == Kind::group; }
  bool needs_group() const { return kind == Kind::group && size != 1; }
};

Launcher find_launcher();

/// Whether this process can join the ranks of such a launcher.
bool can_join(Launcher::Kind kind);

/// Names the file through which the ranks of `--nproc` find each other without MPI.
inline constexpr const char* kGroupFileVariable = "DINGO_GROUP_FILE";

}  // namespace dingo
