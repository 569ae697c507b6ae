#pragma once

#include <c10/core/Device.h>

#include <memory>

#include "dingo/cluster/deadline.h"
#include "dingo/cluster/transport.h"

namespace dingo {

/// Carries tensors on `gpu` by NCCL, and leaves CPU tensors and NCCL's start-up to `host`. Throws
/// InputError if the library was built without NCCL. Collective.
std::shared_ptr<Transport> nccl_transport(const std::shared_ptr<Transport>& host,
                                          const std::shared_ptr<Deadline>& deadline,
                                          at::Device gpu);

}  // namespace dingo
