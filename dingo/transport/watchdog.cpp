#include "dingo/transport/watchdog.h"

#include <c10/util/ScopeExit.h>

#include <condition_variable>
#include <cstdlib>
#include <iostream>

#include "dingo/core/error.h"

namespace dingo {

std::string timeout_message(double seconds, const char* what) {
  return text("timed out after ", seconds, " s in ", what,
              ": another rank has stalled or died, or needs a longer timeout");
}

void Watchdog::call_or_exit(double seconds, const char* what, const std::function<void()>& call) {
  const auto announce = [this](const Call& now) {
    const std::scoped_lock lock(mutex_);
    call_ = now;
  };
  announce({what, seconds, std::chrono::steady_clock::now()});
  const auto returned = c10::make_scope_exit([&] { announce({}); });
  call();
}

void Watchdog::watch(const std::stop_token& stop) {
  constexpr std::chrono::milliseconds kPeriod{100};
  std::condition_variable_any stopping;
  std::unique_lock lock(mutex_);
  while (!stopping.wait_for(lock, stop, kPeriod, [&] { return stop.stop_requested(); })) {
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - call_.start;
    if (call_.what != nullptr && taken.count() > call_.seconds) {
      std::cerr << "error: " + timeout_message(call_.seconds, call_.what) + "\n";
      std::_Exit(1);
    }
  }
}

}  // namespace dingo
