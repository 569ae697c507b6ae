#include "experiments/support/launcher_variables.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/text.h"
#include "experiments/support/log.h"

namespace dingo {
namespace {

std::optional<double> first_variable(std::initializer_list<const char*> names) {
  for (const char* name : names) {
    if (const char* value = std::getenv(name)) {
      return parse_number(value);
    }
  }
  return std::nullopt;
}

/// Removes the variables by which the outer job would steer a local mpirun.
void forget_launcher() {
  // The user's own OMPI_MCA_ settings stay, but not those that describe the outer job.
  constexpr std::array<std::string_view, 8> prefixes{
      "PMI_",           "PMIX_",          "SLURM_",       "OMPI_COMM_WORLD_",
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

void reconcile_with_launcher(int ranks) {
  const auto rank = first_variable({"OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"});
  const auto tasks = first_variable({"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"});
  // srun --pty gives the terminal to one task, and the others' shells end at once.
  const bool interactive = std::getenv("SLURM_PTY_PORT") != nullptr &&
                           std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr && isatty(STDIN_FILENO);
  if (!rank) {
    return;
  }
  if (*rank == 0 && (tasks.value_or(1) == 1 || interactive)) {
    forget_launcher();
  } else if (*rank == 0 && tasks != ranks) {
    log_warning(text("--nproc ", ranks, " has no effect, because mpirun or srun has started ",
                     tasks.value_or(1), " ranks already"));
  }
}

}  // namespace dingo
