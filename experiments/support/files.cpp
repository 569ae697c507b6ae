#include "experiments/support/files.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <iomanip>
#include <system_error>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/source.h"

namespace dingo {
namespace {

[[noreturn]] void fail_to_write(const std::filesystem::path& path, int error = errno) {
  throw std::system_error(error, std::generic_category(), "cannot write " + path.string());
}

}  // namespace

OutputFile::OutputFile(std::filesystem::path path, bool append)
    : path_(std::move(path)),
      descriptor_(open(path_.c_str(),
                       O_WRONLY | O_CREAT | O_CLOEXEC | (append ? O_APPEND : O_TRUNC), 0666)) {
  if (descriptor_ < 0) {
    fail_to_write(path_);
  }
}

OutputFile::~OutputFile() {
  close(descriptor_);
}

void OutputFile::write(std::string_view bytes) {
  const off_t before = lseek(descriptor_, 0, SEEK_END);
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (const int error = errno; written < 0 && error != EINTR) {
      [[maybe_unused]] const int undone = ftruncate(descriptor_, before);
      fail_to_write(path_, error);
    }
    bytes.remove_prefix(written < 0 ? 0 : written);
  }
}

void OutputFile::sync() {
  if (fsync(descriptor_) != 0 && errno != EINVAL) {
    fail_to_write(path_);
  }
}

void write_atomically(const std::filesystem::path& path, std::string_view bytes,
                      const std::string& writer) {
  write_atomically(path, std::span(&bytes, 1), writer);
}

void write_atomically(const std::filesystem::path& path, std::span<const std::string_view> pieces,
                      const std::string& writer) {
  std::error_code error;
  if (std::filesystem::create_directories(path.parent_path(), error); error) {
    fail_to_write(path, error.value());
  }
  const std::filesystem::path partial = path.string() + writer + ".partial";
  try {
    OutputFile file(partial, false);
    for (const std::string_view piece : pieces) {
      file.write(piece);
    }
    file.sync();
    std::filesystem::rename(partial, path);
  } catch (const std::system_error& failure) {
    std::filesystem::remove(partial, error);
    fail_to_write(path, failure.code().value());
  }
}

// NFS promises only that what one client has closed is seen by another that opens it afterwards.
// That holds for folders too, whose listings it otherwise caches for up to a minute.
bool exists_by_now(const std::filesystem::path& root, const std::filesystem::path& file) {
  std::filesystem::path path = root;
  for (const std::filesystem::path& name : file) {
    if (const int folder = open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); folder >= 0) {
      close(folder);
    }
    path /= name;
  }
  return std::filesystem::exists(path);
}

std::string folder_name(std::string_view words) {
  const bool reserved = words.starts_with("config.yaml") || words.starts_with("summary.json") ||
                        words.starts_with("encoding.json") || words.starts_with("figure.") ||
                        words.starts_with('.');
  std::string name;
  for (const unsigned char c : words) {
    if (c < ' ' || c == '/' || c == '\\' || c == '%' || (c == '.' && reserved)) {
      name += text("%", std::hex, std::uppercase, std::setw(2), std::setfill('0'), int{c});
    } else {
      name += static_cast<char>(c);
    }
  }
  std::size_t length = 200;
  if (name.size() <= length) {
    return name;
  }
  while (length > 0 && (name[length] & 0xc0) == 0x80) {  // Within a character.
    --length;
  }
  return text(name.substr(0, length), "%", std::hex, crc32_of(words));
}

}  // namespace dingo
