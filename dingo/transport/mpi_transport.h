#pragma once

#include <limits>
#include <memory>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// Initialises MPI, unless the program already has. Returns whether this call did.
bool start_mpi();
void finish_mpi();
[[noreturn]] void abort_mpi(int status);

/// Carries CPU tensors among all the ranks of the job. MPI counts are `int`, so a tensor goes in
/// pieces of at most `piece` elements. Collective.
std::shared_ptr<Transport> mpi_transport(std::shared_ptr<Deadline> deadline,
                                         int piece = std::numeric_limits<int>::max());

}  // namespace dingo
