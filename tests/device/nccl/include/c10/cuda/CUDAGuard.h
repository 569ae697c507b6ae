#pragma once

#include <c10/core/Device.h>

// The inline namespace keeps these apart from LibTorch's own.
namespace c10::cuda::inline stand_in {

/// How many guards this thread is within. NCCL works on the current GPU, so it needs one.
inline thread_local int guards = 0;

struct CUDAGuard {
  explicit CUDAGuard(Device /*gpu*/) { ++guards; }
  ~CUDAGuard() { --guards; }
  CUDAGuard(const CUDAGuard&) = delete;
  CUDAGuard& operator=(const CUDAGuard&) = delete;
};

}  // namespace c10::cuda::inline stand_in
