#include "dingo/transport/stream_wait.h"

#include <stdexcept>
#include <utility>

#include "dingo/core/error.h"

namespace dingo {

void StreamWait::run(const char* what, const std::function<void()>& start,
                     const std::function<bool()>& done) const {
  deadline->require_in_step();
  try {
    // Started within the wait, so that the deadline remembers this failure too.
    bool started = false;
    deadline->wait(what, [&] {
      if (!std::exchange(started, true)) {
        start();
      }
      host->progress();
      return done();
    });
  } catch (const std::exception& error) {
    const std::string message = error.what() + advice;
    call_or_exit(abort_seconds, text("giving up after this error (", message, ")").c_str(), abort);
    throw std::runtime_error(message);
  }
}

}  // namespace dingo
