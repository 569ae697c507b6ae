#include "experiments/support/status_line.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <utility>

#include "dingo/core/error.h"

namespace dingo {
namespace {

constexpr const char* erase_line = "\r\033[K";

std::string duration_text(double seconds) {
  const auto whole = std::llround(std::min(seconds, 1e9));
  return whole < 100    ? text(whole, " s")
         : whole < 6000 ? text((whole + 30) / 60, " min")
                        : text((whole + 1800) / 3600, " h");
}

}  // namespace

StatusLine::~StatusLine() {
  if (terminal_ && started_) {
    std::cout << erase_line << std::flush;
  }
}

void StatusLine::update(const std::string& status, double done) {
  using Seconds = std::chrono::duration<double>;
  const Clock::time_point now = Clock::now();
  if (!std::exchange(started_, true)) {
    start_ = now;
    first_done_ = done;
  } else if (now - shown_ < Seconds(terminal_ ? 0.1 : 2)) {
    return;
  }
  shown_ = now;
  std::string remaining;
  if (done > first_done_ && done < 1) {
    const double rate = (done - first_done_) / Seconds(now - start_).count();
    remaining = ", " + duration_text((1 - done) / rate) + " left";
  }
  if (!terminal_) {
    std::cout << status << remaining << '\n' << std::flush;
    return;
  }
  // A line that wrapped could not be erased.
  winsize window{};
  const bool known = ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 30;
  const std::size_t room = (known ? window.ws_col : 80) - 1 - remaining.size();
  std::cout << erase_line << status.substr(0, room) << remaining << std::flush;
}

}  // namespace dingo
