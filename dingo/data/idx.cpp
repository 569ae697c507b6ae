#include "dingo/data/idx.h"

#include <map>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/formats.h"

namespace dingo {

Array parse_idx(const Source& source) {
  return idx_array(source.name, source.bytes);
}

Array idx_array(const std::string& name, std::string_view bytes) {
  static const std::map<char, std::pair<char, int>> types{{0x08, {'u', 1}}, {0x09, {'i', 1}},
                                                          {0x0b, {'i', 2}}, {0x0c, {'i', 4}},
                                                          {0x0d, {'f', 4}}, {0x0e, {'f', 8}}};
  if (bytes.size() < 4 || bytes[0] != 0 || bytes[1] != 0 || !types.contains(bytes[2]) ||
      bytes[3] == 0) {
    throw InputError(text(name, ": not an IDX file: its first four bytes are wrong"));
  }
  const std::size_t start = 4 + 4 * static_cast<std::uint8_t>(bytes[3]);
  if (bytes.size() < start) {
    throw InputError(text(name, ": the file is truncated within its header"));
  }
  Array array;
  array.name = name;
  array.big_endian = true;
  array.item_size = 4;
  array.data = bytes.substr(4, start - 4);
  for (std::int64_t k = 0; k < array.size(); ++k) {
    array.shape.push_back(static_cast<std::int64_t>(array[k]));
  }
  std::tie(array.kind, array.item_size) = types.at(bytes[2]);
  array.data = bytes.substr(start);
  array.require_whole();
  return array;
}

ArrayRows idx_rows(const FileArray& images, const Storage& storage, bool transposed) {
  if (images.array.shape.size() < 2) {
    throw InputError(
        text(images.array.name, ": it has one dimension, so it holds labels, not images"));
  }
  ArrayRows rows = array_rows(images, storage, {.transposed = transposed});
  rows.scale = images.array.kind == 'u' ? 1.0 / 255 : 1;
  if (rows.shape.size() == 2) {
    rows.shape.insert(rows.shape.begin(), 1);
  }
  return rows;
}

}  // namespace dingo
