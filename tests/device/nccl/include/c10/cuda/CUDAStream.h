#pragma once

#include <c10/core/Device.h>
#include <nccl.h>

namespace c10::cuda::inline stand_in {

struct CUDAStream {
  cudaStream_t handle;

  cudaStream_t stream() const { return handle; }
  /// Whether all its work is done. Work moves on only when it is asked.
  bool query() const;
};

/// Each thread has one. NOLINTNEXTLINE(readability-identifier-naming)
CUDAStream getCurrentCUDAStream(DeviceIndex index);

}  // namespace c10::cuda::inline stand_in
