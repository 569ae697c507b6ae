#include "dingo/core/random.h"

#include <cmath>
#include <numbers>
#include <utility>

namespace dingo {

Random::Random(std::int64_t seed, Draw purpose, std::int64_t a, std::int64_t b) {
  for (const std::int64_t part : {seed, static_cast<std::int64_t>(purpose), a, b}) {
    state_ = next() ^ static_cast<std::uint64_t>(part);
  }
}

Random::Random(std::int64_t seed, std::string_view purpose, std::int64_t a, std::int64_t b)
    : Random(seed, Draw::named, a, b) {
  for (const char letter : purpose) {
    state_ = next() ^ static_cast<unsigned char>(letter);
  }
}

std::uint64_t Random::next() {
  std::uint64_t z = state_ += 0x9e3779b97f4a7c15ULL;
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
  return z ^ (z >> 31U);
}

std::int64_t Random::below(std::int64_t count) {
  // The bias is count / 2^64, which no data set that fits in memory can show.
  return static_cast<std::int64_t>(next() % static_cast<std::uint64_t>(count));
}

double Random::uniform() {
  return (static_cast<double>(next() >> 12U) + 0.5) * 0x1p-52;
}

double Random::normal() {
  const double radius = std::sqrt(-2 * std::log(uniform()));
  return radius * std::cos(2 * std::numbers::pi * uniform());
}

// Marsaglia and Tsang (2000), with Gamma(a) = Gamma(a + 1) U^(1/a) so that any shape works.
double Random::log_gamma(double shape) {
  const double d = shape + 1 - 1.0 / 3;
  while (true) {
    const double x = normal();
    const double v = std::pow(1 + x / std::sqrt(9 * d), 3);
    if (v > 0 && std::log(uniform()) < x * x / 2 + d - d * v + d * std::log(v)) {
      return std::log(d * v) + std::log(uniform()) / shape;
    }
  }
}

void Random::shuffle(std::span<std::int64_t> items, std::int64_t count) {
  for (std::int64_t i = 0; i < count; ++i) {
    std::swap(items[i], items[i + below(std::ssize(items) - i)]);
  }
}

}  // namespace dingo
