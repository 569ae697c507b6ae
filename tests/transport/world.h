#pragma once

#include "dingo/placement/world.h"

namespace dingo {

/// The test program's ranks, which leave MPI and NCCL when the last test has ended.
World& world();

}  // namespace dingo
