#include "dingo/data/array.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <iomanip>
#include <limits>
#include <ranges>

#include "dingo/core/error.h"

namespace dingo {
namespace {

double from_half(std::uint64_t bits) {
  const int exponent = static_cast<int>(bits >> 10U & 31U);
  const auto fraction = static_cast<double>(bits & 1023U);
  const double size = exponent == 31  ? std::numeric_limits<double>::quiet_NaN()
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(1024 + fraction, exponent - 25);
  return (bits & 0x8000U) != 0 ? -size : size;
}

}  // namespace

double Array::operator[](std::int64_t position) const {
  if (fortran_order) {
    std::int64_t reversed = 0;
    for (const std::int64_t extent : std::views::reverse(shape)) {
      reversed = reversed * extent + position % extent;
      position /= extent;
    }
    position = reversed;
  }
  std::uint64_t bits = 0;
  const char* item = &data[position * item_size];
  if (!big_endian && std::endian::native == std::endian::little && item_size >= 4) {
    std::memcpy(&bits, item, 4);
    if (item_size == 8) {
      std::memcpy(&bits, item, 8);
    }
  } else {
    for (std::int64_t k = 0; k < item_size; ++k) {
      bits = bits << 8U | static_cast<std::uint8_t>(item[big_endian ? k : item_size - 1 - k]);
    }
  }
  if (kind == 'f') {
    return item_size == 8   ? std::bit_cast<double>(bits)
           : item_size == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits))
                            : from_half(bits);
  }
  const std::int64_t unused = 64 - 8 * item_size;
  return kind == 'i' ? static_cast<double>(static_cast<std::int64_t>(bits << unused) >> unused)
                     : static_cast<double>(bits);
}

void Array::require_whole() const {
  if (std::ranges::count(shape, 0) > 0) {
    throw InputError(text(name, ": the array is empty"));
  }
  auto claimed = static_cast<double>(item_size);
  for (const std::int64_t extent : shape) {
    claimed *= static_cast<double>(extent);
  }
  if (const auto held = static_cast<double>(data.size()); claimed != held) {
    throw InputError(text(name, ": the header promises ", std::setprecision(15), claimed,
                          " bytes of data, but the file holds ", held,
                          claimed > held ? "; it is truncated or damaged" : "; it is damaged"));
  }
}

std::vector<double> finite_values(const Array& array) {
  std::vector<double> values(array.size());
  for (std::int64_t i = 0; i < array.size(); ++i) {
    values[i] = array[i];
    if (!std::isfinite(values[i])) {
      throw InputError(text(array.name, ": entry ", i + 1, " is NaN or infinite"));
    }
  }
  return values;
}

}  // namespace dingo
