#pragma once

#include <c10/core/Device.h>

#include <optional>
#include <string>
#include <vector>

// What only the CUDA runtime knows. A build without its headers knows nothing.

namespace dingo {

/// The UUID of each visible GPU.
std::vector<std::string> gpu_uuids();

/// Of the library that is loaded; empty if this build has no NCCL transport.
std::string nccl_version();

/// The bytes that tensors may still take on a GPU, LibTorch's unused cache included.
std::optional<double> free_gpu_memory(at::Device device);

}  // namespace dingo
