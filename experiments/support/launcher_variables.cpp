#include "experiments/support/launcher_variables.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/placement/launcher.h"
#include "experiments/support/log.h"

namespace dingo {
namespace {

/// Removes the variables by which the outer job would steer a local one.
void forget_launcher() {
  // The user's own OMPI_MCA_ settings stay, but not those that describe the outer job.
  constexpr std::array<std::string_view, 9> prefixes{
      "TORCHELASTIC_",  "PMI_",           "PMIX_",        "SLURM_",       "OMPI_COMM_WORLD_",
      "OMPI_UNIVERSE_", "OMPI_MCA_orte_", "OMPI_MCA_ess", "OMPI_MCA_pmix"};
  std::vector<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view line = *entry;
    if (std::ranges::any_of(prefixes, [&](auto prefix) { return line.starts_with(prefix); }) &&
        !line.starts_with("OMPI_MCA_orte_execute_quiet=") && !line.starts_with("PMIX_MCA_gds=")) {
      names.emplace_back(line.substr(0, line.find('=')));
    }
  }
  for (const std::string& name : names) {
    unsetenv(name.c_str());
  }
}

}  // namespace

void reconcile_with_launcher(std::optional<int> ranks) {
  const Launcher launcher = find_launcher();
  const int tasks = launcher.size.value_or(1);
  if (launcher.kind == Launcher::Kind::foreign && !ranks) {
    throw InputError(text(launcher.name, " has started ", tasks,
                          " tasks, which have no way to meet. For one job, start them with "
                          "torchrun, mpirun or srun --mpi=pmix. For a job of its own in each task, "
                          "pass --nproc 1"));
  }
  if (!ranks || !launcher.has_ranks() || launcher.rank > 0) {
    return;
  }
  if (tasks == 1) {
    forget_launcher();
  } else if (tasks != *ranks) {
    log_warning(text("--nproc ", *ranks, " has no effect, because ", launcher.name, " has started ",
                     tasks, " ranks already"));
  }
}

}  // namespace dingo
