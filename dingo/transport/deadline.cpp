#include "dingo/transport/deadline.h"

#include <algorithm>
#include <chrono>
#include <stdexcept>
#include <thread>

#include "dingo/core/error.h"
#include "dingo/transport/frames.h"
#include "dingo/transport/watchdog.h"

namespace dingo {
namespace {

using Seconds = std::chrono::duration<double>;

// A short wait spins, for latency. A long one sleeps for a small fraction of its length so far,
// which leaves the core to ranks that have work.
void back_off(Seconds waited) {
  constexpr Seconds kSpin{200e-6};
  constexpr Seconds kLongestSleep{1e-3};
  if (waited < kSpin) {
    std::this_thread::yield();
  } else {
    std::this_thread::sleep_for(std::min(waited / 200, kLongestSleep));
  }
}

}  // namespace

void Deadline::set_seconds(double seconds) {
  if (!(seconds > 0)) {
    throw InputError(text("the timeout must be a positive number of seconds, not ", seconds));
  }
  seconds_ = seconds;
}

void Deadline::wait(const char* what, const std::function<bool()>& done) {
  const auto start = std::chrono::steady_clock::now();
  try {
    while (!done()) {
      const Seconds waited = std::chrono::steady_clock::now() - start;
      if (waited.count() > seconds_) {
        throw std::runtime_error(timeout_message(seconds_, what));
      }
      back_off(waited);
    }
  } catch (...) {
    failed_ = true;
    throw;
  }
}

void Deadline::require_in_step() const {
  if (failed_) {
    throw_out_of_step();
  }
}

void call_or_exit(double seconds, const char* what, const std::function<void()>& call) {
  Watchdog().call_or_exit(seconds, what, call);
}

}  // namespace dingo
