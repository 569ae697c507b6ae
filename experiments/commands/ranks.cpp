#include "experiments/commands/ranks.h"

#include <chrono>
#include <csignal>
#include <thread>

#include "dingo/core/error.h"
#include "dingo/placement/gpu_support.h"
#include "experiments/commands/commands.h"
#include "experiments/support/launch.h"
#include "experiments/support/log.h"

namespace dingo {

std::optional<int> asked_ranks(const Arguments& arguments) {
  if (!arguments.has("nproc")) {
    return std::nullopt;
  }
  return process_count(arguments.value("nproc"), [] {
    const UsableGpus& gpus = usable_gpus();
    if (gpus.count == 0 && !gpus.obstacle.empty()) {
      throw InputError("--nproc gpus: " + gpus.obstacle);
    }
    return gpus.count;
  });
}

bool starts_ranks(std::optional<int> ranks) {
  return ranks > 1 && !World::launched();
}

int relaunch(int ranks, const std::string& command, Words words) {
  words.insert(words.begin(), command);
  return launch(ranks, words);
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
