#include "experiments/fetch/unpack.h"

#include <archive.h>
#include <archive_entry.h>

#include <memory>
#include <vector>

#include "dingo/core/error.h"
#include "experiments/support/files.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

/// Where a wanted file goes.
fs::path unused_place(const fs::path& folder, const fs::path& name, const fs::path& source) {
  if (fs::exists(folder / name)) {
    throw InputError(text(source.string(), " holds two files named ", name.string()));
  }
  return folder / name;
}

void unpack_archive(const fs::path& source, const std::set<std::string>& wanted,
                    const fs::path& folder) {
  const std::unique_ptr<archive, decltype(&archive_read_free)> owner(archive_read_new(),
                                                                     archive_read_free);
  archive* reader = owner.get();
  const auto checked = [&](la_ssize_t status) {
    if (status < 0) {
      const char* cause = archive_error_string(reader);
      throw InputError(text(source.string(), ": cannot be read as a tar or zip archive: ",
                            cause != nullptr ? cause : "it is truncated"));
    }
    return status;
  };
  archive_read_support_filter_gzip(reader);
  archive_read_support_filter_bzip2(reader);
  archive_read_support_filter_xz(reader);
  archive_read_support_format_tar(reader);
  archive_read_support_format_zip(reader);
  std::vector<char> piece(1U << 18U);
  checked(archive_read_open_filename(reader, source.c_str(), piece.size()));
  archive_entry* entry = nullptr;
  for (int status = 0; (status = archive_read_next_header(reader, &entry)) != ARCHIVE_EOF;) {
    checked(status == ARCHIVE_WARN ? 0 : status);
    const char* member = archive_entry_pathname(entry);
    const fs::path name = fs::path(member != nullptr ? member : "").filename();
    if (name == "data_batch_1") {
      throw InputError(text(source.string(), " is the Python (pickle) version of CIFAR-10, but ",
                            "the binary version is needed: cifar-10-binary.tar.gz"));
    }
    if (archive_entry_filetype(entry) == AE_IFREG && wanted.contains(name)) {
      OutputFile file(unused_place(folder, name, source), false);
      while (const auto size = checked(archive_read_data(reader, piece.data(), piece.size()))) {
        file.write({piece.data(), static_cast<std::size_t>(size)});
      }
      file.sync();
    }
  }
}

}  // namespace

void unpack_wanted(const fs::path& source, const std::set<std::string>& wanted,
                   const fs::path& folder) {
  if (!fs::is_directory(source)) {
    unpack_archive(source, wanted, folder);
    return;
  }
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(source)) {
    const fs::path name = entry.path().filename();
    if (entry.is_regular_file() && wanted.contains(name) &&
        !fs::equivalent(entry.path().parent_path(), folder)) {
      fs::copy_file(entry.path(), unused_place(folder, name, source));
    }
  }
}

}  // namespace dingo
