#include "dingo/data/source.h"

#include <archive.h>
#include <archive_entry.h>

#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <iomanip>
#include <memory>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

constexpr std::size_t piece_size = 1U << 18U;

void append_piece(Source& to, const std::vector<char>& piece, std::size_t size, double limit) {
  if (static_cast<double>(to.bytes.size() + size) > limit) {
    throw InputError(text(to.name, ": the contents exceed the limit of ", size_text(limit)));
  }
  to.bytes.append(piece.data(), size);
}

[[noreturn]] void refuse_packing(const Source& packed, const char* cause) {
  throw InputError(text(packed.name, ": the compressed file is damaged or truncated (",
                        cause != nullptr ? cause : "it ends early", ")"));
}

// libarchive reads gzip too, but does not verify its checksum.
Source gunzip(const Source& packed, double limit) {
  z_stream stream{};
  if (inflateInit2(&stream, MAX_WBITS + 16) != Z_OK) {
    throw std::bad_alloc();
  }
  const std::unique_ptr<z_stream, decltype(&inflateEnd)> closer(&stream, inflateEnd);
  Source plain{packed.name, {}};
  std::vector<char> piece(piece_size);
  std::string_view rest = packed.bytes;
  while (true) {
    const std::size_t offered = std::min(rest.size(), piece_size);
    stream.next_in = reinterpret_cast<const Bytef*>(rest.data());
    stream.avail_in = offered;
    stream.next_out = reinterpret_cast<Bytef*>(piece.data());
    stream.avail_out = piece.size();
    const int status = inflate(&stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END) {
      refuse_packing(packed, stream.msg);
    }
    rest.remove_prefix(offered - stream.avail_in);
    append_piece(plain, piece, piece.size() - stream.avail_out, limit);
    if (status == Z_STREAM_END) {
      if (rest.find_first_not_of('\0') == std::string_view::npos) {
        return plain;
      }
      inflateReset(&stream);  // Another member follows.
    }
  }
}

Source unpack_one(const Source& packed, bool zip, double limit) {
  const std::unique_ptr<archive, decltype(&archive_read_free)> owner(archive_read_new(),
                                                                     archive_read_free);
  archive* reader = owner.get();
  archive_read_support_filter_bzip2(reader);
  archive_read_support_filter_xz(reader);
  archive_read_support_filter_zstd(reader);
  (zip ? archive_read_support_format_zip : archive_read_support_format_raw)(reader);
  int status = archive_read_open_memory(reader, packed.bytes.data(), packed.bytes.size());
  Source plain{packed.name, {}};
  std::vector<char> piece(piece_size);
  int files = 0;
  archive_entry* entry = nullptr;
  while (status >= ARCHIVE_WARN && (status = archive_read_next_header(reader, &entry)) <= 0) {
    const char* member = status >= ARCHIVE_WARN ? archive_entry_pathname(entry) : nullptr;
    if (status < ARCHIVE_WARN || archive_entry_filetype(entry) != AE_IFREG ||
        (member != nullptr && std::string_view(member).starts_with("__MACOSX/"))) {
      continue;
    }
    if (++files > 1) {
      throw InputError(text(packed.name, ": this archive holds several files. Unpack it; save a ",
                            "workbook as CSV, and each array of an .npz as .npy"));
    }
    while (const la_ssize_t size = archive_read_data(reader, piece.data(), piece.size())) {
      if (size < 0) {
        refuse_packing(packed, archive_error_string(reader));
      }
      append_piece(plain, piece, size, limit);
    }
  }
  if (status != ARCHIVE_EOF) {
    refuse_packing(packed, archive_error_string(reader));
  }
  return plain;
}

}  // namespace

Source read_file(const std::filesystem::path& path, double limit) {
  Source source{path.string(), {}};
  const auto fail = [&] { return InputError(text(source.name, ": ", std::strerror(errno))); };
  const auto close = [](std::FILE* open) { std::fclose(open); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "rb"), close);
  if (!file) {
    throw fail();
  }
  std::error_code unknown;
  if (const auto size = std::filesystem::file_size(path, unknown); !unknown) {
    if (static_cast<double>(size) > limit) {
      throw InputError(text(source.name, ": its size, ", size_text(static_cast<double>(size)),
                            ", exceeds the limit of ", size_text(limit)));
    }
    source.bytes.reserve(size);
  }
  std::vector<char> piece(piece_size);
  while (const std::size_t size = std::fread(piece.data(), 1, piece.size(), file.get())) {
    append_piece(source, piece, size, limit);
  }
  if (std::ferror(file.get()) != 0) {
    throw fail();
  }
  return source;
}

Source read_data_file(const std::filesystem::path& path, double limit) {
  Source source = read_file(path, limit / 2);
  const auto begins = [&](std::string_view magic) { return source.bytes.starts_with(magic); };
  const bool bzip2 = begins("BZh") && source.bytes.find("1AY&SY") == 4;
  if (begins("\x1f\x8b")) {
    source = gunzip(source, limit / 3);
  } else if (begins("PK\3\4") || bzip2 || begins("\3757zXZ") || begins("\x28\xb5\x2f\xfd")) {
    source = unpack_one(source, begins("PK"), limit / 3);
  }
  const std::string start = lower_case(trimmed(std::string_view(source.bytes).substr(0, 200)));
  if (start.starts_with("<!doctype") || start.starts_with("<html") || start.starts_with("<?xml")) {
    throw InputError(text(source.name, ": this is an HTML or XML page, not data; a download ",
                          "probably failed and saved the server's error page"));
  }
  return source;
}

std::uint32_t crc32_of(std::string_view bytes, std::uint32_t crc) {
  return bytes.empty() ? crc
                       : crc32_z(crc, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

std::string crc32_text(std::uint32_t crc) {
  return text("crc32:", std::hex, std::setw(8), std::setfill('0'), crc);
}

}  // namespace dingo
