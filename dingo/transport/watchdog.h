#pragma once

#include <chrono>
#include <functional>
#include <mutex>
#include <string>
#include <thread>

namespace dingo {

std::string timeout_message(double seconds, const char* what);

/// `call_or_exit` for many short calls, one at a time. They share a thread, which none has to wake.
class Watchdog {
 public:
  void call_or_exit(double seconds, const char* what, const std::function<void()>& call);

 private:
  struct Call {
    const char* what = nullptr;  ///< Null between calls.
    double seconds = 0;
    std::chrono::steady_clock::time_point start = {};
  };

  void watch(const std::stop_token& stop);

  std::mutex mutex_;
  Call call_ = {};
  std::jthread thread_{[this](const std::stop_token& stop) { watch(stop); }};
};

}  // namespace dingo
