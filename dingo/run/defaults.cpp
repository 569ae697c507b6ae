#include "dingo/run/defaults.h"

#include <algorithm>

namespace dingo {

// Workers, or a model's budget in rounds, show that the caller studies communication.
Defaults defaults_for(const Call& call) {
  const bool by_rounds =
      call.workers || (!call.terms && (call.stop.rounds || call.stop.iterations));
  const bool studied = !call.terms && !call.box && (by_rounds || call.options);
  Defaults chosen{.method = !call.method.empty() ? call.method
                            : studied            ? "subspace-newton"
                                                 : "auto",
                  .aim = call.aim != "auto" ? call.aim
                         : by_rounds        ? "rounds"
                                            : "seconds",
                  .gradient_norm = call.terms ? 0 : StopOptions().gradient_norm};
  chosen.worker_per_rank =
      !call.workers && (call.terms || (chosen.method == "auto" && chosen.aim == "seconds"));
  return chosen;
}

std::int64_t default_workers(std::int64_t ranks, std::int64_t most) {
  return std::max(ranks, std::min(PartitionOptions().workers, most));
}

}  // namespace dingo
