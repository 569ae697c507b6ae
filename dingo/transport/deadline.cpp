#include "dingo/transport/deadline.h"

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <future>
#include <iostream>
#include <stdexcept>
#include <thread>

#include "dingo/core/error.h"

namespace dingo {
namespace {

using Seconds = std::chrono::duration<double>;

std::string timeout_message(double seconds, const char* what) {
  return text("timed out after ", seconds, " s in ", what,
              ": another rank has stalled or died, or needs a longer timeout");
}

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
    throw std::runtime_error("an earlier exchange between the ranks failed");
  }
}

void call_or_exit(double seconds, const char* what, const std::function<void()>& call) {
  static constexpr double kYear = 3.2e7;  // Keeps an infinite timeout within the clock's range.
  std::jthread watchdog;
  std::promise<void> returned;  // Destroyed first, which wakes the watchdog even if `call` throws.
  watchdog = std::jthread([seconds, what, future = returned.get_future()] {
    if (future.wait_for(Seconds(std::min(seconds, kYear))) == std::future_status::timeout) {
      std::cerr << "error: " + timeout_message(seconds, what) + "\n";
      std::_Exit(1);
    }
  });
  call();
}

}  // namespace dingo
