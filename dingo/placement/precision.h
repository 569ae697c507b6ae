#pragma once

namespace dingo {

/// Sets whether CUDA may round float32 products to TF32, and makes cuDNN repeatable. These are
/// settings of the whole process.
void set_cuda_precision(bool allow_tf32);

/// Full and repeatable float32 for as long as any thread has one, and then the caller's settings
/// again.
class FullPrecision {
 public:
  FullPrecision();
  FullPrecision(const FullPrecision&) = delete;
  FullPrecision& operator=(const FullPrecision&) = delete;
  ~FullPrecision();
};

}  // namespace dingo
