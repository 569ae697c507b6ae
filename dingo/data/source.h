#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

namespace dingo {

/// A file's contents, and its name for messages.
struct Source {
  std::string name;
  std::string bytes;
};

/// The file as it is. Throws InputError if it cannot be read or has more than `limit` bytes.
Source read_file(const std::filesystem::path& path, double limit);

/// The same, unpacked if it is gzip, bzip2, xz, zstd or a zip of one file, whatever its name says.
/// Also refuses a web page that was saved in place of the data.
Source read_data_file(const std::filesystem::path& path, double limit);

/// The CRC-32 of `bytes`, continued from `crc`.
std::uint32_t crc32_of(std::string_view bytes, std::uint32_t crc = 0);
/// For example "crc32:0012abcd".
std::string crc32_text(std::uint32_t crc);

}  // namespace dingo
