#pragma once

#include <torch/cuda.h>

#include <iostream>

namespace dingo::testing {

/// Whether a test must be skipped. If so it prints what ctest reports as a skip.
inline bool lacks_gpus(int needed = 1) {
  const bool lacking = static_cast<int>(torch::cuda::device_count()) < needed;
  if (lacking) {
    std::cout << "SKIPPED: needs " << needed << " GPU(s)\n";
  }
  return lacking;
}

}  // namespace dingo::testing
