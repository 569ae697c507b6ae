#include "dingo/data/packing.h"

#include <archive.h>
#include <archive_entry.h>
#include <zlib.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

constexpr std::size_t piece_size = 1U << 18U;

[[noreturn]] void refuse_packing(const Contents& packed, const char* cause) {
  if (const std::string words = lower_case(cause != nullptr ? cause : "");
      words.find("unsupported") != words.npos || words.find("passphrase") != words.npos) {
    throw InputError(text(packed.name(), ": the way in which it is compressed or encrypted is not ",
                          "supported (", cause, "); unpack it first"));
  }
  throw InputError(text(packed.name(), ": the compressed file is damaged or truncated (",
                        cause != nullptr ? cause : "it ends early", ")"));
}

// libarchive reads gzip too, but does not verify its checksum.
File gunzip(const Contents& packed, double limit) {
  z_stream stream{};
  if (inflateInit2(&stream, MAX_WBITS + 16) != Z_OK) {
    throw std::bad_alloc();
  }
  const std::unique_ptr<z_stream, decltype(&inflateEnd)> closer(&stream, inflateEnd);
  Spool plain(packed.name(), limit);
  std::vector<char> piece(piece_size);
  std::string_view rest = packed.bytes();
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
    packed.passed(offered - stream.avail_in);
    plain.append({piece.data(), piece.size() - stream.avail_out});
    if (status == Z_STREAM_END) {
      if (rest.find_first_not_of('\0') == std::string_view::npos) {
        return plain.finish();
      }
      inflateReset(&stream);  // Another member follows.
    }
  }
}

/// With `one`, there may be only one file, which keeps the archive's name.
std::map<std::string, File> unpack_members(const Contents& packed, bool one, double limit) {
  const std::unique_ptr<archive, decltype(&archive_read_free)> owner(archive_read_new(),
                                                                     archive_read_free);
  archive* reader = owner.get();
  archive_read_support_filter_bzip2(reader);
  archive_read_support_filter_xz(reader);
  archive_read_support_filter_zstd(reader);
  const bool zip = packed.bytes().starts_with("PK");
  (zip ? archive_read_support_format_zip : archive_read_support_format_raw)(reader);
  int status = archive_read_open_memory(reader, packed.bytes().data(), packed.bytes().size());
  std::map<std::string, File> members;
  std::vector<char> piece(piece_size);
  archive_entry* entry = nullptr;
  while (status >= ARCHIVE_WARN && (status = archive_read_next_header(reader, &entry)) <= 0) {
    const char* path = status >= ARCHIVE_WARN ? archive_entry_pathname(entry) : nullptr;
    const std::string name = path != nullptr ? path : "";
    if (status < ARCHIVE_WARN || archive_entry_filetype(entry) != AE_IFREG ||
        name.starts_with("__MACOSX/")) {
      continue;
    }
    if (one && !members.empty()) {
      throw InputError(text(packed.name(), ": this archive holds several files. Unpack it, save a ",
                            "workbook as CSV, or for NumPy's arrays set data.format to npz"));
    }
    Spool plain(one ? packed.name() : text(packed.name(), "[", name, "]"), limit);
    while (const la_ssize_t size = archive_read_data(reader, piece.data(), piece.size())) {
      if (size < 0) {
        refuse_packing(packed, archive_error_string(reader));
      }
      plain.append({piece.data(), static_cast<std::size_t>(size)});
      packed.passed(size);
    }
    limit -= static_cast<double>((members[name] = plain.finish())->bytes().size());
  }
  if (status != ARCHIVE_EOF) {
    refuse_packing(packed, archive_error_string(reader));
  }
  return members;
}

}  // namespace

File unpacked(const File& file, double limit) {
  const std::string_view start = file->bytes().substr(0, 16);
  const auto begins = [&](std::string_view magic) { return start.starts_with(magic); };
  const bool bzip2 = begins("BZh") && start.find("1AY&SY") == 4;
  File plain = file;
  if (begins("\x1f\x8b")) {
    plain = gunzip(*file, limit);
  } else if (begins("PK\3\4") || bzip2 || begins("\3757zXZ") || begins("\x28\xb5\x2f\xfd")) {
    const std::map<std::string, File> members = unpack_members(*file, true, limit);
    plain = members.empty() ? Spool(file->name(), 0).finish() : members.begin()->second;
  }
  const std::string words = lower_case(trimmed(plain->bytes().substr(0, 200)));
  if (words.starts_with("<!doctype") || words.starts_with("<html") || words.starts_with("<?xml")) {
    throw InputError(text(file->name(), ": this is an HTML or XML page, not data; a download ",
                          "probably failed and saved the server's error page"));
  }
  return plain;
}

std::map<std::string, File> zip_members(const File& file) {
  if (!file->bytes().starts_with("PK\3\4")) {
    throw InputError(text(unpacked(file)->name(), ": not an NPZ file, as numpy.savez writes them"));
  }
  return unpack_members(*file, false, spool_limit());
}

}  // namespace dingo
