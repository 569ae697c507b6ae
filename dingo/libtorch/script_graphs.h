#pragma once

#include <ATen/core/ivalue.h>

namespace torch::jit {
struct Module;
}

namespace dingo {

/// Moves what a module's code holds, as opposed to its attributes: the tensors and the devices that
/// tracing froze, and the tensors that the code makes without naming a device. Call it before the
/// module first runs, which fixes its code.
void move_constants(torch::jit::Module& module, at::Device device);

/// The optimiser rewrites a method after a few calls, which would change the rounding mid-run.
c10::IValue call_unoptimised(torch::jit::Module& module, const std::string& method,
                             std::vector<c10::IValue> arguments);

}  // namespace dingo
