#include "dingo/placement/launcher.h"

#include <unistd.h>

#include <cstdlib>
#include <initializer_list>

#include "dingo/data/text.h"

namespace dingo {
namespace {

bool is_set(const char* name) {
  return std::getenv(name) != nullptr;
}

std::optional<int> first_count(std::initializer_list<const char*> names) {
  for (const char* name : names) {
    const char* value = std::getenv(name);
    const std::optional<double> count = parse_number(value != nullptr ? value : "");
    if (count && *count >= 0 && *count < 1e9) {
      return static_cast<int>(*count);
    }
  }
  return std::nullopt;
}

/// srun --pty gives the terminal to one task, and the others' shells end at once.
bool in_slurm_shell() {
  return is_set("SLURM_PTY_PORT") && !is_set("OMPI_COMM_WORLD_SIZE") && isatty(STDIN_FILENO) != 0;
}

}  // namespace

// Launchers nest, as in `srun torchrun`, so the innermost comes first.
Launcher find_launcher() {
  using Kind = Launcher::Kind;
  const bool numbered = is_set("RANK") && is_set("WORLD_SIZE");
  const auto as_numbered = [](Kind kind, const char* name) {
    return Launcher{kind, name, first_count({"RANK"}).value_or(0), first_count({"WORLD_SIZE"})};
  };
  if (numbered && (is_set(kGroupFileVariable) || is_set("TORCHELASTIC_RUN_ID"))) {
    return as_numbered(Kind::group, is_set(kGroupFileVariable) ? "--nproc" : "torchrun");
  }
  // Set by Open MPI's mpirun, by srun --mpi=pmix, and by srun --mpi=pmi2 or MPICH's mpiexec.
  if (const auto rank = first_count({"OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"})) {
    return {Kind::mpi, "mpirun or srun", *rank,
            *rank == 0 && in_slurm_shell()
                ? 1
                : first_count({"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"})};
  }
  if (const auto tasks = first_count({"SLURM_STEP_NUM_TASKS"}); tasks > 1 && !in_slurm_shell()) {
    return {Kind::foreign, "srun without --mpi", first_count({"SLURM_PROCID"}).value_or(0), tasks};
  }
  if (numbered && first_count({"WORLD_SIZE"}) > 1) {
    return as_numbered(Kind::foreign, "a launcher that sets WORLD_SIZE");
  }
  return {};
}

}  // namespace dingo
