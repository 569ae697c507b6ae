#include "dingo/data/array.h"

#include <algorithm>
#include <bit>
#include <cmath>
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
  for (std::int64_t k = 0; k < item_size; ++k) {
    const char byte = data[position * item_size + (big_endian ? k : item_size - 1 - k)];
    bits = bits << 8U | static_cast<std::uint8_t>(byte);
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

Table array_table(const Array& features, const Storage& storage) {
  if (features.shape.empty()) {
    throw InputError(text(features.name, ": this is a single number, not rows of features"));
  }
  Table table;
  table.rows = features.shape[0];
  table.shape.assign(features.shape.begin() + 1, features.shape.end());
  if (table.shape.empty()) {
    table.shape = {1};
  }
  const std::int64_t width = features.size() / table.rows;
  const bool bytes = features.kind == 'u' && features.item_size == 1 && !features.fortran_order;
  storage.require_room(table.rows, width, features.name, bytes);
  if (bytes) {
    table.features = std::vector<std::uint8_t>(features.data.begin(), features.data.end());
    return table;
  }
  table.features = storage.zeros(features.size());
  std::visit(
      [&](auto& values) {
        for (std::int64_t i = 0; i < features.size(); ++i) {
          const double value = features[i];
          if (!storage.holds(value)) {
            throw InputError(text(features.name, ": row ", i / width + 1, ", column ",
                                  i % width + 1, " is ", value, ", not a finite number in dtype"));
          }
          values[i] = value;
        }
      },
      table.features);
  return table;
}

void attach_labels(Table& table, const std::string& table_name, const Array& labels) {
  if (labels.size() != table.rows) {
    throw InputError(text(table_name, " has ", table.rows, " rows, but ", labels.name, " has ",
                          labels.size(), " labels; there must be one number for each row"));
  }
  table.labels = finite_values(labels);
}

}  // namespace dingo
