#include "dingo/data/source.h"

#include <zlib.h>

#include <iomanip>

#include "dingo/core/error.h"
#include "dingo/data/packing.h"
#include "dingo/data/storage.h"

namespace dingo {
namespace {

Source copy_within(const File& file, double limit) {
  if (const auto size = static_cast<double>(file->bytes().size()); size > limit) {
    throw InputError(text(file->name(), ": its size, ", size_text(size), ", exceeds the limit of ",
                          size_text(limit)));
  }
  return {file->name(), std::string(file->bytes())};
}

}  // namespace

Source read_file(const std::filesystem::path& path, double limit) {
  return copy_within(open_file(path, limit), limit);
}

Source read_data_file(const std::filesystem::path& path, double limit) {
  return copy_within(unpacked(open_file(path, limit / 2), limit / 3), limit / 2);
}

std::uint32_t crc32_of(std::string_view bytes, std::uint32_t crc) {
  return bytes.empty() ? crc
                       : crc32_z(crc, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

std::string crc32_text(std::uint32_t crc) {
  return text("crc32:", std::hex, std::setw(8), std::setfill('0'), crc);
}

}  // namespace dingo
