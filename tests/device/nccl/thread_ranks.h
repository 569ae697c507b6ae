#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo::testing {

struct ThreadRank {
  int number = 0;
  std::shared_ptr<Deadline> deadline;
  std::shared_ptr<Transport> host;  ///< It takes CPU tensors only.
};

/// Runs `body` on a thread for each rank, on a fresh fabric, and returns what each threw, or "".
/// The others lose a rank that throws, as they would a process that has exited.
std::vector<std::string> on_thread_ranks(int ranks,
                                         const std::function<void(const ThreadRank&)>& body);

}  // namespace dingo::testing
