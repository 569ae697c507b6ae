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

}  // namespace dingo::tuned
