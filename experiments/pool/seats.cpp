#include "experiments/pool/seats.h"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <csignal>
#include <cstdlib>
#include <sstream>

#include "dingo/core/names.h"
#include "dingo/placement/gpu_driver.h"
#include "dingo/placement/placement.h"
#include "experiments/support/children.h"

namespace dingo {
namespace {

/// A process that has started NVIDIA's driver cannot pass it on to a fork, so a child asks it.
std::size_t count_gpus() {
  std::signal(SIGCHLD, SIG_DFL);
  const pid_t child = fork();
  if (child == 0) {
    _exit(static_cast<int>(std::min<std::size_t>(find_gpu_driver().gpus.size(), 255)));
  }
  int status = 0;
  while (child > 0 && waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 0;
}

/// As CUDA_VISIBLE_DEVICES names them.
std::vector<std::string> visible_gpus() {
  const char* listed = std::getenv("CUDA_VISIBLE_DEVICES");
  std::istringstream names(listed != nullptr ? listed : "");
  std::vector<std::string> gpus(count_gpus());
  for (std::size_t k = 0; k < gpus.size(); ++k) {
    if (!std::getline(names, gpus[k], ',')) {
      gpus[k] = std::to_string(k);
    }
  }
  return gpus;
}

}  // namespace

Seats divide_machine(const std::string& jobs, int ranks, const Experiment& experiment) {
  const bool on_cpu = std::ranges::all_of(
      experiment.setups, [](const Setup& setup) { return setup.general.device == "cpu"; });
  const std::vector<std::string> gpus =
      on_cpu && jobs != "gpus" ? std::vector<std::string>() : visible_gpus();
  const std::size_t groups = gpus.size() / ranks;
  std::size_t count = groups;
  if (const char* end = jobs.data() + jobs.size();
      jobs != "gpus" && (std::from_chars(jobs.data(), end, count).ptr != end || count < 1 ||
                         count > Children::kMost)) {
    throw InputError(text("--jobs must be 'gpus' or a whole number from 1 to ", Children::kMost,
                          ", not '", jobs, "'"));
  }
  if (count == 0) {
    throw InputError(gpus.empty() ? "--jobs gpus: no GPU is visible. Give a number of jobs instead"
                                  : text("--jobs gpus: each job has ", ranks, " ranks, but only ",
                                         gpus.size(), " GPU(s) are visible"));
  }
  count = std::min(count, plan_jobs(experiment).size());
  Seats seats{std::vector<std::string>(count), ranks,
              std::max<std::int64_t>(
                  thread_share({own_seat()}, 0) / (static_cast<std::int64_t>(count) * ranks), 1)};
  for (std::size_t k = 0; groups > 0 && k < count; ++k) {
    const auto first = gpus.begin() + static_cast<std::int64_t>(k % groups) * ranks;
    seats.gpus[k] = join({first, first + ranks}, ",");
  }
  return seats;
}

}  // namespace dingo
