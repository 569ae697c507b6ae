#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <string>

namespace dingo {

/// Everything that the driver remembers between iterations. Saving it, and the workers' slots if
/// there are any, saves the method, whatever the number of ranks. A method may change `w` in
/// place. It replaces the other tensors instead, so that a copy is a snapshot and two entries may
/// be the same tensor.
struct State {
  std::int64_t iteration = 0;
  at::Tensor w;
  std::map<std::string, at::Tensor> tensors;  ///< Of any type, on the device of `w`.
  std::map<std::string, double> numbers;
};

}  // namespace dingo
