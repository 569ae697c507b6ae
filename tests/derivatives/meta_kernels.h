#pragma once

#include <torch/library.h>

namespace dingo::fixtures {

/// PyTorch writes many of the meta device's kernels in Python. While the result lives, stand-ins
/// take their place, which like CUDA's refuse a tensor from another device.
torch::Library missing_meta_kernels();

}  // namespace dingo::fixtures
