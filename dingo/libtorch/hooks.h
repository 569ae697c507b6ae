#pragma once

#include <ATen/core/Generator.h>
#include <ATen/core/Tensor.h>

#include <cstdint>

// What LibTorch has no public call for: its generators, the choice of a GPU, and a parameter's
// data.

namespace dingo {

at::Generator host_generator(std::uint64_t seed);

/// Seeds LibTorch's own generator for a while, and then gives the caller its stream back.
class SeededGenerator {
 public:
  explicit SeededGenerator(std::uint64_t seed, at::Device device = at::kCPU);
  /// Whether anything has been drawn since.
  bool was_used() const { return !generator_.get_state().equal(seeded_); }
  SeededGenerator(const SeededGenerator&) = delete;
  SeededGenerator& operator=(const SeededGenerator&) = delete;
  ~SeededGenerator() { generator_.set_state(before_); }

 private:
  at::Generator generator_;
  at::Tensor before_;
  at::Tensor seeded_;
};

/// The version of CUDA that LibTorch was built with; 0 if it has none.
int cuda_runtime_version();
void make_current(at::Device gpu);

/// As `set_data`, but the parameter stays in the graphs that it is in, whatever the shape and the
/// type of `data`. It requires a gradient only if it is `trained`.
void lend_data(const at::Tensor& parameter, const at::Tensor& data, bool trained);

}  // namespace dingo
