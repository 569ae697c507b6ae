#pragma once

#include <c10/core/Device.h>

#include <memory>
#include <string>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// Carries tensors on `gpu` by NCCL, and leaves CPU tensors and NCCL's start-up to `host`. Throws
/// InputError if the library was built without NCCL. `advice` is added to its errors. Collective.
std::shared_ptr<Transport> nccl_transport(const std::shared_ptr<Transport>& host,
                                          const std::shared_ptr<Deadline>& deadline, at::Device gpu,
                                          const std::string& advice = "");

}  // namespace dingo
