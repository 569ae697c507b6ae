#pragma once

#include <ATen/core/Generator.h>
#include <ATen/core/Tensor.h>

#include <cstdint>

// What LibTorch has no public call for: its generators, and the choice of a GPU.

namespace dingo {

at::Generator host_generator(std::uint64_t seed);

/// Seeds LibTorch's own generator for a while, and then gives the caller its stream back.
class SeededGenerator {
 public:
  explicit SeededGenerator(std::int64_t seed);
  SeededGenerator(const SeededGenerator&) = delete;
  SeededGenerator& operator=(const SeededGenerator&) = delete;
  ~SeededGenerator() { generator_.set_state(before_); }

 private:
  at::Generator generator_;
  at::Tensor before_;
};

/// The version of CUDA that LibTorch was built with; 0 if it has none.
int cuda_runtime_version();
void make_current(at::Device gpu);

}  // namespace dingo
