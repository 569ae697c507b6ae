#pragma once

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cstdint>
#include <new>

#include "dingo/derivatives/tuned/kernels.h"

namespace dingo::tuned {

/// Zeros on a cache-line boundary, followed by the padding that the kernels need.
template <typename T>
class Buffer {
 public:
  explicit Buffer(std::int64_t size) : size_(size), data_(hwy::AllocateAligned<T>(size + padding)) {
    if (!data_) {
      throw std::bad_alloc();
    }
    std::fill_n(data(), size + padding, T{0});
  }

  T* data() const { return data_.get(); }
  std::int64_t size() const { return size_; }

 private:
  std::int64_t size_;
  hwy::AlignedFreeUniquePtr<T[]> data_;
};

}  // namespace dingo::tuned
