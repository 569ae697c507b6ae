#pragma once

#include <cstdint>
#include <span>
#include <string_view>

namespace dingo {

/// What random numbers are drawn for; each purpose has its own streams.
enum class Draw : std::uint8_t {
  partition = 1,
  batch,
  arrival,
  svrg,
  synthetic,
  split,
  check,
  named
};

/// A SplitMix64 stream named by (seed, purpose, a, b), where a and b are typically the iteration
/// and the worker. A draw never depends on an earlier one, on the thread or rank that makes it, or
/// on the standard library, so the seed and the iteration number are a run's whole random state.
class Random {
 public:
  Random(std::int64_t seed, Draw purpose, std::int64_t a = 0, std::int64_t b = 0);
  /// For a purpose of your own.
  Random(std::int64_t seed, std::string_view purpose, std::int64_t a = 0, std::int64_t b = 0);

  std::uint64_t next();
  /// Uniform on 0 .. count - 1.
  std::int64_t below(std::int64_t count);
  /// Uniform on (0, 1).
  double uniform();
  double normal();
  /// The logarithm of a Gamma(shape, 1) variate, which itself underflows for small shapes.
  double log_gamma(double shape);
  /// Moves a uniform sample of `count` items, in random order, to the front.
  void shuffle(std::span<std::int64_t> items, std::int64_t count);

 private:
  std::uint64_t state_ = 0;
};

}  // namespace dingo
