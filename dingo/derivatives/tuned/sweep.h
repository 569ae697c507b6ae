#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/tuned/row_view.h"
#include "dingo/derivatives/tuned/tiles.h"

namespace dingo::tuned {

/// One lane's products with blocks of rows: by the kernels, on a copy of the block if its dense
/// rows are scattered, or by whole bands of tiles.
template <typename T>
class Sweep {
 public:
  Sweep(const Design& x, const ProductKernels<T>& kernels, const Tiles<T>* tiles)
      : x_(x), kernels_(&kernels), tiles_(tiles) {}

  /// Calls body(block) on the lane's share of the rows. With tiles, the body may multiply and
  /// accumulate once, and with the same vectors for every block.
  template <typename Body>
  void over(std::int64_t begin, std::int64_t end, std::int64_t lane, std::int64_t lanes,
            const Body& body) {
    if (tiles_ != nullptr) {
      const auto [first, last] = tiles_->share(begin, end, lane, lanes);
      for (k_ = first; k_ < last; ++k_) {
        band_ = tiles_->band(k_);
        z_.resize(band_.count);
        for_blocks(band_.begin, band_.begin + band_.count, body);
      }
      return;
    }
    const Design scattered = x_;
    const bool gathers = x_.row_list != nullptr && x_.row_starts == nullptr;
    gathered_.resize(gathers ? block_rows * x_.row_bytes<T>() : 0);
    x_.data = gathers ? gathered_.data() : x_.data;
    for_blocks(begin + (end - begin) * lane / lanes, begin + (end - begin) * (lane + 1) / lanes,
               [&](Block block) {
                 if (gathers) {
                   gather_rows<T>(scattered, std::span(x_.row_list + block.begin, block.count),
                                  gathered_.data());
                 }
                 body(block);
               });
  }

  void multiply(Block block, const T* v, T* z) {
    if (tiles_ == nullptr) {
      return kernels_->multiply(x_, in_design(block), v, z);
    }
    if (block.begin == band_.begin) {
      tiles_->multiply(k_, v, z_.data());
    }
    std::copy_n(&z_[block.begin - band_.begin], block.count, z);
  }

  void accumulate(Block block, double factor, T* z, T* out) {
    if (tiles_ == nullptr) {
      return kernels_->accumulate(x_, in_design(block), factor, z, out);
    }
    std::transform(z, z + block.count, &z_[block.begin - band_.begin],
                   [=](T value) { return static_cast<T>(factor * value); });
    if (block.begin + block.count == band_.begin + band_.count) {
      tiles_->accumulate(k_, z_.data(), out);
    }
  }

 private:
  Block in_design(Block block) const { return {gathered_.empty() ? block.begin : 0, block.count}; }

  Design x_;
  const ProductKernels<T>* kernels_;
  const Tiles<T>* tiles_;
  std::int64_t k_ = 0;
  Block band_;
  std::vector<T> z_;
  std::vector<char> gathered_;
};

}  // namespace dingo::tuned
