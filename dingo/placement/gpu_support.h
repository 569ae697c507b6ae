#pragma once

#include <string>
#include <vector>

#include "dingo/placement/gpu_driver.h"

namespace dingo {

/// What a build of LibTorch was compiled for.
struct TorchTargets {
  int cuda = 0;                   ///< 0 for a build without CUDA.
  std::vector<int> kernels = {};  ///< Capabilities with machine code; empty if it does not say.
  std::vector<int> ptx = {};      ///< Those with code that the driver compiles for newer GPUs.
};

TorchTargets torch_targets();

/// As "12.6" and "7.5".
std::string cuda_text(int version);
std::string capability_text(int capability);

/// Why such a LibTorch cannot use the GPU, and what to install; empty if it can.
std::string gpu_obstacle(const Gpu& gpu, const GpuDriver& driver, const TorchTargets& torch);

struct UsableGpus {
  int count = 0;         ///< The visible GPUs before the first that LibTorch cannot use.
  std::string obstacle;  ///< What is wrong with that one, or with the driver.
};

/// Starts the driver, once.
const UsableGpus& usable_gpus();

}  // namespace dingo
