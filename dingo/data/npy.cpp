#include "dingo/data/npy.h"

#include <algorithm>
#include <charconv>

#include "dingo/core/error.h"
#include "dingo/data/formats.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

constexpr std::string_view npy_magic = "\x93NUMPY";

/// What follows a key in the header, which is a Python dictionary.
std::string_view header_value(std::string_view header, std::string_view key,
                              const std::string& name) {
  const std::size_t colon = header.find(':', header.find(key));
  if (colon == std::string_view::npos) {
    throw InputError(text(name, ": the NPY header has no '", key, "'"));
  }
  return trimmed(header.substr(colon + 1));
}

void read_type(std::string_view type, Array& array) {
  const bool spelt =
      type.size() >= 5 && type[0] == type[4] && std::string_view("<>|=").find(type[1]) < 4;
  const std::string code(spelt ? type.substr(2, 2) : "");
  static const std::vector<std::string> known{"b1", "u1", "u2", "u4", "u8", "i1",
                                              "i2", "i4", "i8", "f2", "f4", "f8"};
  if (std::ranges::count(known, code) == 0) {
    throw InputError(text(array.name, ": the type ", shown(type.substr(0, type.find(','))),
                          type.find("f1") == 2
                              ? " is valid NPY, but is not supported"
                              : " is not a real number, and only those are supported",
                          "; save array.astype(float) instead"));
  }
  array.big_endian = type[1] == '>';
  array.kind = code[0];
  array.item_size = code[1] - '0';
}

void read_shape(std::string_view tuple, Array& array) {
  const std::size_t close = tuple.find(')');
  bool valid = tuple.starts_with('(') && close != std::string_view::npos;
  for (std::size_t start = 1; valid && start < close;) {
    const std::size_t end = std::min(tuple.find(',', start), close);
    std::string_view digits = trimmed(tuple.substr(start, end - start));
    digits.remove_suffix(digits.ends_with('L') ? 1 : 0);  // Written by Python 2.
    if (!digits.empty()) {
      std::int64_t extent = -1;
      const char* last = digits.data() + digits.size();
      valid = std::from_chars(digits.data(), digits.data() + digits.size(), extent).ptr == last &&
              extent >= 0 && array.shape.size() < 64;
      array.shape.push_back(extent);
    }
    start = end + 1;
  }
  if (!valid) {
    throw InputError(text(array.name, ": the NPY header's shape is damaged: ", shown(tuple)));
  }
}

}  // namespace

Array parse_npy(const Source& source) {
  return npy_array(source.name, source.bytes);
}

Array npy_array(const std::string& name, std::string_view bytes) {
  if (!bytes.starts_with(npy_magic) || bytes.size() < 12 || bytes[6] < 1 || bytes[6] > 3) {
    throw InputError(text(name, ": not an NPY file, as numpy.save writes them"));
  }
  Array array;
  array.name = name;
  array.item_size = bytes[6] == 1 ? 2 : 4;
  array.data = bytes.substr(8);
  const auto length = static_cast<std::size_t>(array[0]);
  const std::size_t start = 8 + array.item_size;
  if (bytes.size() < start + length) {
    throw InputError(text(name, ": the file is truncated within its header"));
  }
  const std::string_view header = bytes.substr(start, length);
  read_type(header_value(header, "descr", name), array);
  read_shape(header_value(header, "shape", name), array);
  array.fortran_order = header_value(header, "fortran_order", name).starts_with("True");
  array.data = bytes.substr(start + length);
  array.require_whole();
  return array;
}

std::string npy_bytes(const Array& array) {
  std::string header =
      text("{'descr': '", array.big_endian ? '>' : '<', array.kind, array.item_size,
           "', 'fortran_order': ", array.fortran_order ? "True" : "False", ", 'shape': (");
  for (const std::int64_t extent : array.shape) {
    header += text(extent, ",");
  }
  header += "), }";
  header.append(63 - (header.size() + 10) % 64, ' ').push_back('\n');
  std::string bytes(npy_magic);
  bytes += {1, 0, static_cast<char>(header.size() % 256), static_cast<char>(header.size() / 256)};
  return bytes.append(header).append(array.data);
}

}  // namespace dingo
