#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <cstring>
#include <stdexcept>

// What the transports share about frames; see Transport.

namespace dingo {

/// From a frame's first bytes.
inline std::int64_t frame_length(const at::Tensor& start) {
  std::int64_t length = 0;
  std::memcpy(&length, start.const_data_ptr(), sizeof length);
  return length;
}

/// What an error calls the wait for a frame from this rank: the round that it belongs to.
inline const char* round_from(int sender) {
  return sender == 0 ? "a broadcast" : "a reduce";
}

[[noreturn]] inline void throw_out_of_step() {
  throw std::runtime_error("an earlier exchange between the ranks failed");
}

}  // namespace dingo
