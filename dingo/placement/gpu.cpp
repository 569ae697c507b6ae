#include "dingo/placement/gpu.h"

#ifdef DINGO_HAS_NCCL
#include <c10/cuda/CUDACachingAllocator.h>
#include <c10/cuda/CUDAGuard.h>
#include <cuda_runtime_api.h>
#include <nccl.h>

#include <iomanip>
#include <sstream>

#include "dingo/core/error.h"
#endif

namespace dingo {

std::vector<std::string> gpu_uuids() {
  std::vector<std::string> uuids;
#ifdef DINGO_HAS_NCCL
  for (int index = 0; index < c10::cuda::device_count(); ++index) {
    cudaDeviceProp properties{};
    C10_CUDA_CHECK(cudaGetDeviceProperties(&properties, index));
    std::ostringstream uuid;
    for (const char byte : properties.uuid.bytes) {
      uuid << std::hex << std::setw(2) << std::setfill('0') << (byte & 0xff);
    }
    uuids.push_back(uuid.str());
  }
#endif
  return uuids;
}

std::string nccl_version() {
#ifdef DINGO_HAS_NCCL
  int code = 0;
  ncclGetVersion(&code);
  return text(code / 10000, '.', code / 100 % 100, '.', code % 100);
#else
  return "";
#endif
}

std::optional<double> free_gpu_memory([[maybe_unused]] at::Device device) {
#ifdef DINGO_HAS_NCCL
  if (device.is_cuda()) {
    const c10::cuda::CUDAGuard guard(device);
    c10::cuda::CUDACachingAllocator::emptyCache();
    std::size_t free = 0;
    std::size_t total = 0;
    C10_CUDA_CHECK(cudaMemGetInfo(&free, &total));
    return static_cast<double>(free);
  }
#endif
  return std::nullopt;
}

}  // namespace dingo
