#include "dingo/run/run.h"

namespace dingo {

void StopOptions::describe(OptionVisitor& visitor) {
  visitor.count("rounds", rounds, Range::at_least(0),
                "budget of rounds; 500 if there is no other budget, except for auto");
  visitor.count("iterations", iterations, Range::at_least(0), "budget of iterations");
  visitor.number("seconds", seconds, Range::at_least(0), "budget of measured seconds");
  visitor.number("network_seconds", network_seconds, Range::at_least(0),
                 "budget of modelled seconds; needs cluster.network");
  visitor.number("gradient_norm", gradient_norm, Range::at_least(0),
                 "stop once the gradient norm is at most this");
  visitor.number("divergence", divergence, Range::positive(),
                 "diverged once f - f(start) exceeds this times 1 + |f(start)|");
}

StopOptions StopOptions::with_budget() const {
  StopOptions filled = *this;
  if (!rounds && !iterations && !seconds && !network_seconds) {
    filled.rounds = 500;
  }
  return filled;
}

void NetworkOptions::describe(OptionVisitor& visitor) {
  visitor.number("latency_ms", latency_ms, Range::at_least(0), "the delay of each round");
  visitor.number("bandwidth_mbps", bandwidth_mbps, Range::positive(),
                 "the speed of each worker's link, in megabits a second; unlimited if not given");
  visitor.number("compute_speedup", compute_speedup, Range::positive(),
                 "how many times faster than this machine the workers compute together");
}

double NetworkOptions::modelled_seconds(double seconds, const Ledger& ledger) const {
  const double transfer =
      bandwidth_mbps ? 8 * static_cast<double>(ledger.link_bytes) / (*bandwidth_mbps * 1e6) : 0;
  return ledger.driver_seconds + (seconds - ledger.driver_seconds) / compute_speedup +
         static_cast<double>(ledger.rounds) * latency_ms / 1e3 + transfer;
}

}  // namespace dingo
