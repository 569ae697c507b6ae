#pragma once

#include <chrono>
#include <string>

namespace dingo {

/// Progress on standard output: one live line on a terminal, and occasional plain lines in a pipe.
class StatusLine {
 public:
  explicit StatusLine(bool terminal) : terminal_(terminal) {}
  ~StatusLine();
  StatusLine(const StatusLine&) = delete;
  StatusLine& operator=(const StatusLine&) = delete;

  /// `done` is the share of the work that is done, from which the time remaining is estimated.
  void update(const std::string& status, double done);

 private:
  using Clock = std::chrono::steady_clock;

  bool terminal_;
  bool started_ = false;
  double first_done_ = 0;
  Clock::time_point start_;
  Clock::time_point shown_;
};

}  // namespace dingo
