#pragma once

#include <c10/core/Device.h>

namespace torch::jit {
struct Module;
}

namespace dingo {

/// Moves what a module's code holds, as opposed to its attributes: the tensors and the devices that
/// tracing froze, and the tensors that the code makes without naming a device. Call it before the
/// module first runs, which fixes its code.
void move_constants(torch::jit::Module& module, at::Device device);

}  // namespace dingo
