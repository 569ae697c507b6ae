#include "dingo/placement/membership.h"

#include "dingo/core/error.h"
#include "dingo/transport/mpi_transport.h"

namespace dingo {
namespace {

GroupStarter group_starter = nullptr;

Membership join_by_mpi(const Launcher& launcher, const std::shared_ptr<Deadline>& deadline) {
  bool started = false;
  call_or_exit(deadline->seconds(), "MPI's start-up", [&] { started = start_mpi(); });
  const auto leave = [started, deadline] {
    if (started) {
      call_or_exit(deadline->seconds(), "MPI's shutdown", finish_mpi);
    }
  };
  Membership ranks{mpi_transport(deadline), leave, abort_mpi};
  // Under the launcher of another MPI, each process starts as a job of its own.
  if (ranks.host->size() == 1 && launcher.size > 1) {
    leave();
    throw InputError(text(launcher.name, " has started ", launcher.size.value_or(1),
                          " ranks, but this DINGO's MPI sees only one, so the two do not match. "
                          "Use that MPI's own mpirun, srun --mpi=pmix, or torchrun"));
  }
  return ranks;
}

Membership join_by_group(const Launcher& launcher, const std::shared_ptr<Deadline>& deadline) {
  if (group_starter == nullptr) {
    throw InputError(text("a C++ program cannot join the ranks that ", launcher.name,
                          " has started. Start them with mpirun"));
  }
  Membership ranks;
  call_or_exit(deadline->seconds(), "the process group's start-up",
               [&] { ranks.host = group_starter(deadline); });
  return ranks;
}

}  // namespace

bool can_join(Launcher::Kind kind) {
  return kind == Launcher::Kind::mpi ? has_mpi()
                                     : kind == Launcher::Kind::group && group_starter != nullptr;
}

Membership join_ranks(const Launcher& launcher, const std::shared_ptr<Deadline>& deadline) {
  if (launcher.kind == Launcher::Kind::mpi && (has_mpi() || launcher.size != 1)) {
    return join_by_mpi(launcher, deadline);
  }
  return launcher.needs_group() ? join_by_group(launcher, deadline) : Membership();
}

void set_group_starter(GroupStarter starter) {
  group_starter = starter;
}

}  // namespace dingo
