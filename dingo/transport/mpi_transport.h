#pragma once

#include <limits>
#include <memory>
#include <string>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// Whether the library was built with MPI.
bool has_mpi();
/// The library's name and version; empty if there is none.
std::string mpi_version();
/// Throws InputError if this build has none.
void require_mpi();
/// Initialises MPI, unless the program already has. Returns whether this call did. Throws
/// InputError if there is none.
bool start_mpi();
void finish_mpi();
[[noreturn]] void abort_mpi(int status);

/// Carries CPU tensors among all the ranks of the job. MPI counts are `int`, so a tensor goes in
/// pieces of at most `piece` elements. Collective.
std::shared_ptr<Transport> mpi_transport(std::shared_ptr<Deadline> deadline,
                                         int piece = std::numeric_limits<int>::max());

}  // namespace dingo
