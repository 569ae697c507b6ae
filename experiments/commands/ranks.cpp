#include "experiments/commands/ranks.h"

#include <charconv>
#include <chrono>
#include <csignal>
#include <thread>

#include "dingo/core/error.h"
#include "dingo/placement/gpu_support.h"
#include "experiments/commands/commands.h"
#include "experiments/support/children.h"
#include "experiments/support/log.h"

namespace dingo {

std::optional<int> asked_ranks(const Arguments& arguments) {
  if (!arguments.has("nproc")) {
    return std::nullopt;
  }
  const std::string nproc = arguments.value("nproc");
  if (nproc == "gpus") {
    const UsableGpus& gpus = usable_gpus();
    if (gpus.count == 0) {
      throw InputError("--nproc gpus: " + (gpus.obstacle.empty()
                                               ? "no GPU is visible. Give a number of ranks instead"
                                               : gpus.obstacle));
    }
    return gpus.count;
  }
  int count = 0;
  const char* end = nproc.data() + nproc.size();
  if (std::from_chars(nproc.data(), end, count).ptr != end || count < 1 ||
      count > Children::kMost) {
    throw InputError(text("--nproc must be 'gpus' or a whole number from 1 to ", Children::kMost,
                          ", not '", nproc, "'"));
  }
  return count;
}

bool starts_ranks(std::optional<int> ranks) {
  return ranks > 1 && !World::launched();
}

void fail_job(World& world) {
  if (world.size() == 1) {
    throw;
  }
  const Failure failure = current_failure();
  if (world.rank() > 0) {
    // If rank 0 has the same failure, it reports it and ends the job meanwhile, perhaps by SIGTERM.
    std::signal(SIGTERM, SIG_DFL);
    std::this_thread::sleep_for(std::chrono::seconds(1));
  }
  log_error(text("rank ", world.rank(), ": ", failure.message));
  world.abort(failure.status);
}

}  // namespace dingo
