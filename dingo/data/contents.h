#pragma once

#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "dingo/data/source.h"

namespace dingo {

/// A file's bytes. A large file is mapped, and its pages are given back as they are passed, so it
/// can be read any number of times without being held.
class Contents {
 public:
  explicit Contents(Source source);
  /// Maps an open file, which may then be closed.
  Contents(std::string name, int descriptor, std::size_t size);
  Contents(const Contents&) = delete;
  Contents& operator=(const Contents&) = delete;
  ~Contents();

  const std::string& name() const { return held_.name; }
  std::string_view bytes() const { return bytes_; }
  /// Readers call this as they go.
  void passed(std::size_t bytes) const;

 private:
  Source held_;
  std::string_view bytes_;
  void* mapping_ = nullptr;
  mutable std::size_t resident_ = 0;
};

using File = std::shared_ptr<const Contents>;

/// Collects a file's contents: in memory while they are small, and then in a nameless temporary
/// file. Throws InputError beyond `limit` bytes.
class Spool {
 public:
  Spool(std::string name, double limit);
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  ~Spool();

  void append(std::string_view piece);
  File finish();

 private:
  void flush();

  Source pending_;
  double limit_;
  std::size_t written_ = 0;
  int descriptor_ = -1;
};

/// Half of the room for temporary files.
double spool_limit();

/// The file as it is. `limit` is for one that must be spooled, such as a pipe.
File open_file(const std::filesystem::path& path, double limit = spool_limit());
/// The same as `decoded` makes of a Source.
File decoded_text(const File& file);

}  // namespace dingo
