#pragma once

#include <cstdlib>
#include <functional>
#include <memory>

#include "dingo/placement/launcher.h"
#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// This process's hold on the other ranks of its job. By default there are none.
struct Membership {
  std::shared_ptr<Transport> host = in_process_transport();  ///< For CPU tensors.
  /// Collective, once every exchange has ended.
  std::function<void()> leave = [] {};
  /// Exits with this status, and the launcher ends the other ranks.
  std::function<void(int)> abort = [](int status) { std::_Exit(status); };
};

/// Throws InputError if the launcher's ranks are of a kind that this process cannot join. The tasks
/// of a foreign launcher are each on their own. Collective.
Membership join_ranks(const Launcher& launcher, const std::shared_ptr<Deadline>& deadline);

/// Only Python can start PyTorch's process group, so the Python package says how.
using GroupStarter = std::shared_ptr<Transport> (*)(const std::shared_ptr<Deadline>&);
void set_group_starter(GroupStarter starter);

}  // namespace dingo
