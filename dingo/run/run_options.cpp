#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/core/random.h"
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
  visitor.strings("when", when, "stop once any of these holds, such as test_accuracy >= 0.97");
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
  visitor.number("up_mbps", up_mbps, Range::positive(),
                 "the speed towards the driver, if that differs");
  visitor.number("down_mbps", down_mbps, Range::positive(),
                 "the speed towards the workers, if that differs");
  visitor.number("slowest", slowest, Range::at_least(1),
                 "the workers take from 1 to this many times as long, to compute and to send");
}

double NetworkOptions::transfer_seconds(std::int64_t bytes_down, std::int64_t bytes_up) const {
  const auto seconds = [&](std::int64_t bytes, std::optional<double> mbps) {
    return 8 * static_cast<double>(bytes) /
           (mbps.value_or(bandwidth_mbps.value_or(INFINITY)) * 1e6);
  };
  return seconds(bytes_down, down_mbps) + seconds(bytes_up, up_mbps);
}

std::vector<double> NetworkOptions::slowdowns(std::int64_t workers, std::int64_t seed) const {
  std::vector<std::int64_t> places(workers);
  std::iota(places.begin(), places.end(), 0);
  Random(seed, "slowdowns").shuffle(places, workers);
  std::vector<double> factors(workers);
  std::ranges::transform(places, factors.begin(), [&](std::int64_t place) {
    return workers == 1 ? slowest
                        : std::lerp(1, slowest,
                                    static_cast<double>(place) / static_cast<double>(workers - 1));
  });
  return factors;
}

double NetworkOptions::modelled_seconds(double seconds, const Ledger& ledger) const {
  return ledger.driver_seconds + (seconds - ledger.driver_seconds) / compute_speedup +
         static_cast<double>(ledger.rounds) * latency_ms / 1e3 +
         transfer_seconds(ledger.link_bytes - ledger.link_bytes_up, ledger.link_bytes_up) +
         ledger.waiting_seconds;
}

}  // namespace dingo
