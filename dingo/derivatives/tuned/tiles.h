#pragma once

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "dingo/derivatives/tuned/lanes.h"

// With millions of weights, nearly every entry of a sparse row misses the cache. So the entries are
// kept a second time, in tiles: a band of rows by a panel of columns whose weights fit the cache.

namespace dingo::tuned {

template <typename T>
class Tiles {
 public:
  /// Null unless tiles pay. `offsets` are the shards', which no band crosses.
  static std::unique_ptr<Tiles> of(const Design& x, const std::vector<std::int64_t>& offsets);
  Tiles(const Design& x, const std::vector<std::int64_t>& offsets);

  /// The lane's share of the bands from row `begin` to `end`, which must be ends of shards.
  std::pair<std::int64_t, std::int64_t> share(std::int64_t begin, std::int64_t end,
                                              std::int64_t lane, std::int64_t lanes) const;
  Block band(std::int64_t k) const { return {bands_[k], bands_[k + 1] - bands_[k]}; }
  /// z = X v, and out += X^T z, for band `k`.
  void multiply(std::int64_t k, const T* v, T* z) const;
  void accumulate(std::int64_t k, const T* z, T* out) const;

 private:
  struct Entry {
    std::uint16_t row;
    std::uint16_t column;
    T value;
  };

  void fill(std::int64_t k);
  /// term(entry, its panel's first column) says what to add where.
  template <typename Term>
  void add_terms(std::int64_t k, const T* weights, const Term& term) const;

  Design x_;
  std::int64_t panels_;
  std::vector<std::int64_t> bands_;  ///< Where each begins, then their end.
  std::vector<std::int64_t> ends_;   ///< Of each tile's entries, after a leading 0.
  std::unique_ptr<Entry[]> entries_;
};

/// One lane's products with blocks of rows, by the kernels or else by whole bands of tiles.
template <typename T>
class Sweep {
 public:
  Sweep(const Design& x, const ProductKernels<T>& kernels, const Tiles<T>* tiles)
      : x_(&x), kernels_(&kernels), tiles_(tiles) {}

  /// Calls body(block) on the lane's share of the rows. With tiles, the body may multiply and
  /// accumulate once, and with the same vectors for every block.
  template <typename Body>
  void over(std::int64_t begin, std::int64_t end, std::int64_t lane, std::int64_t lanes,
            const Body& body) {
    if (tiles_ == nullptr) {
      return for_blocks(begin + (end - begin) * lane / lanes,
                        begin + (end - begin) * (lane + 1) / lanes, body);
    }
    const auto [first, last] = tiles_->share(begin, end, lane, lanes);
    for (k_ = first; k_ < last; ++k_) {
      band_ = tiles_->band(k_);
      z_.resize(band_.count);
      for_blocks(band_.begin, band_.begin + band_.count, body);
    }
  }

  void multiply(Block block, const T* v, T* z) {
    if (tiles_ == nullptr) {
      return kernels_->multiply(*x_, block, v, z);
    }
    if (block.begin == band_.begin) {
      tiles_->multiply(k_, v, z_.data());
    }
    std::copy_n(&z_[block.begin - band_.begin], block.count, z);
  }

  void accumulate(Block block, double factor, T* z, T* out) {
    if (tiles_ == nullptr) {
      return kernels_->accumulate(*x_, block, factor, z, out);
    }
    std::transform(z, z + block.count, &z_[block.begin - band_.begin],
                   [=](T value) { return static_cast<T>(factor * value); });
    if (block.begin + block.count == band_.begin + band_.count) {
      tiles_->accumulate(k_, z_.data(), out);
    }
  }

 private:
  const Design* x_;
  const ProductKernels<T>* kernels_;
  const Tiles<T>* tiles_;
  std::int64_t k_ = 0;
  Block band_;
  std::vector<T> z_;
};

}  // namespace dingo::tuned
