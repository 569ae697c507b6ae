#pragma once

#include <string>
#include <vector>

// NVIDIA's driver is asked directly, since a LibTorch that cannot use a GPU does not see it either.
// A CUDA version is 1000 * major + 10 * minor, and a compute capability 10 * major + minor.

namespace dingo {

struct Gpu {
  std::string name;
  int capability = 0;
  double bytes = 0;
};

struct GpuDriver {
  int cuda = 0;                ///< The newest version that it runs; 0 if there is no driver.
  std::vector<Gpu> gpus = {};  ///< Those that CUDA_VISIBLE_DEVICES leaves.
  std::string failure = {};    ///< Why it did not start. Having no GPU is no failure.
  std::string release = {};    ///< Such as 580.65.06, if the kernel says.
};

GpuDriver find_gpu_driver();

}  // namespace dingo
