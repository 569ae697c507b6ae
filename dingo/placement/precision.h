#pragma once

#include <array>
#include <string>

namespace dingo {

/// Sets whether CUDA may round float32 products to TF32, and makes cuDNN repeatable. These are
/// settings of the whole process.
void set_cuda_precision(bool allow_tf32);

/// Full and repeatable float32 for as long as it lives, and then the caller's settings again.
class FullPrecision {
 public:
  FullPrecision();
  FullPrecision(const FullPrecision&) = delete;
  FullPrecision& operator=(const FullPrecision&) = delete;
  ~FullPrecision();

 private:
  std::string matmul_level_;
  bool cudnn_tf32_ = true;
  bool deterministic_ = false;
  std::array<std::string, 4> by_operation_;
};

}  // namespace dingo
