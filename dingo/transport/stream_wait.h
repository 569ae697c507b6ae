#pragma once

#include <functional>
#include <memory>
#include <string>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// How the NCCL transport waits and fails. It knows nothing of NCCL, so it runs without a GPU.
struct StreamWait {
  std::shared_ptr<Transport> host;
  std::shared_ptr<Deadline> deadline;
  std::function<void()> abort;  ///< Takes the work off the stream. It may block for ever.
  std::string advice;           ///< Added to an error.
  double abort_seconds = 30;

  /// Calls `start`, then polls `done` while the host transport makes progress. After a failure it
  /// aborts and throws std::runtime_error, or prints the error and exits if the abort blocks.
  void run(const char* what, const std::function<void()>& start,
           const std::function<bool()>& done) const;
};

}  // namespace dingo
