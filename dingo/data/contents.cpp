#include "dingo/data/contents.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

constexpr std::size_t window_bytes = std::size_t{4} << 20U;

std::string temporary_folder() {
  const char* chosen = std::getenv("TMPDIR");
  return chosen != nullptr && *chosen != 0 ? chosen : "/tmp";
}

[[noreturn]] void refuse_file(const std::string& name) {
  throw InputError(text(name, ": ", std::strerror(errno)));
}

/// Whether the bytes are ASCII with \n line ends.
bool is_plain_text(const Contents& file) {
  for (std::size_t start = 0; start < file.bytes().size(); start += window_bytes) {
    const std::string_view piece = file.bytes().substr(start, window_bytes);
    unsigned char all = 0;
    for (const char c : piece) {
      all |= static_cast<unsigned char>(c);
    }
    if (all >= 0x80 || piece.find('\0') != piece.npos || piece.find('\r') != piece.npos) {
      return false;
    }
    file.passed(piece.size());
  }
  return !file.bytes().ends_with('\x1a');
}

}  // namespace

Contents::Contents(Source source) : held_(std::move(source)), bytes_(held_.bytes) {}

Contents::Contents(std::string name, int descriptor, std::size_t size)
    : held_{std::move(name), {}},
      mapping_(mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0)) {
  if (mapping_ == MAP_FAILED) {
    refuse_file(held_.name);
  }
  bytes_ = {static_cast<const char*>(mapping_), size};
}

Contents::~Contents() {
  if (mapping_ != nullptr) {
    munmap(mapping_, bytes_.size());
  }
}

void Contents::passed(std::size_t bytes) const {
  resident_ += bytes;
  if (mapping_ != nullptr && resident_ >= std::min(window_bytes, bytes_.size())) {
    madvise(mapping_, bytes_.size(), MADV_DONTNEED);
    resident_ = 0;
  }
}

Spool::Spool(std::string name, double limit) : pending_{std::move(name), {}}, limit_(limit) {}

Spool::~Spool() {
  if (descriptor_ >= 0) {
    close(descriptor_);
  }
}

void Spool::append(std::string_view piece) {
  if (static_cast<double>(written_ + pending_.bytes.size() + piece.size()) > limit_) {
    throw InputError(text(pending_.name, ": the contents exceed the limit of ", size_text(limit_)));
  }
  pending_.bytes += piece;
  if (pending_.bytes.size() >= window_bytes) {
    flush();
  }
}

void Spool::flush() {
  if (written_ == 0 && descriptor_ < 0) {
    std::string path = temporary_folder() + "/dingo-XXXXXX";
    if (descriptor_ = mkstemp(path.data()); descriptor_ < 0) {
      return;  // Without a temporary folder, the contents stay in memory.
    }
    unlink(path.c_str());
  }
  for (std::string_view rest = pending_.bytes; !rest.empty();) {
    const ssize_t count = write(descriptor_, rest.data(), rest.size());
    if (count < 0 && errno != EINTR) {
      throw InputError(text(pending_.name, ": cannot unpack it in ", temporary_folder(), " (",
                            std::strerror(errno), "); set TMPDIR to a folder with more room"));
    }
    rest.remove_prefix(std::max<ssize_t>(count, 0));
  }
  written_ += pending_.bytes.size();
  pending_.bytes.clear();
}

File Spool::finish() {
  if (descriptor_ < 0) {
    return std::make_shared<Contents>(std::move(pending_));
  }
  flush();
  return std::make_shared<Contents>(pending_.name, descriptor_, written_);
}

double spool_limit() {
  std::error_code unknown;
  const std::filesystem::space_info space = std::filesystem::space(temporary_folder(), unknown);
  return unknown ? available_memory() / 3 : static_cast<double>(space.available) / 2 + window_bytes;
}

File open_file(const std::filesystem::path& path, double limit) {
  const auto close_file = [](std::FILE* open) { std::fclose(open); };
  const std::unique_ptr<std::FILE, decltype(close_file)> file(std::fopen(path.c_str(), "rb"),
                                                              close_file);
  struct stat status{};
  if (!file || fstat(fileno(file.get()), &status) != 0) {
    refuse_file(path.string());
  }
  if (S_ISREG(status.st_mode) && status.st_size > 0) {
    return std::make_shared<Contents>(path.string(), fileno(file.get()), status.st_size);
  }
  Spool spool(path.string(), limit);
  std::vector<char> piece(window_bytes / 16);
  while (const std::size_t size = std::fread(piece.data(), 1, piece.size(), file.get())) {
    spool.append({piece.data(), size});
  }
  if (std::ferror(file.get()) != 0) {
    refuse_file(path.string());
  }
  return spool.finish();
}

File decoded_text(const File& file) {
  if (is_plain_text(*file)) {
    return file;
  }
  // A zero byte means wide characters, which cannot be cut at a \n, or else that this is no text.
  std::string_view rest = file->bytes();
  Spool spool(file->name(), spool_limit());
  while (!rest.empty()) {
    const std::size_t size = std::min(rest.find('\n', window_bytes), rest.size() - 1) + 1;
    if (rest.substr(0, size).find('\0') != rest.npos) {
      return std::make_shared<Contents>(decoded({file->name(), std::string(file->bytes())}));
    }
    spool.append(decoded({file->name(), std::string(rest.substr(0, size))}).bytes);
    rest.remove_prefix(size);
    file->passed(size);
  }
  return spool.finish();
}

}  // namespace dingo
