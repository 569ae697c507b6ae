#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <string_view>

namespace dingo {

/// A file being written. Every failure, a full disk included, throws and names the file.
class OutputFile {
 public:
  OutputFile(std::filesystem::path path, bool append);
  ~OutputFile();
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;

  /// Unbuffered. On failure nothing of `bytes` stays in the file.
  void write(std::string_view bytes);
  /// Waits until the disk has it.
  void sync();

 private:
  std::filesystem::path path_;
  int descriptor_;
};

/// The file is either replaced whole or left as it was. Makes its folder if need be.
void write_atomically(const std::filesystem::path& path, std::string_view bytes);
void write_atomically(const std::filesystem::path& path, std::span<const std::string_view> pieces);

/// Keeps other processes from writing to a folder, which it makes, until it is destroyed or this
/// process ends in any way. Throws InputError if another holds it.
class FolderLock {
 public:
  explicit FolderLock(const std::filesystem::path& folder);
  ~FolderLock();
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

 private:
  int descriptor_ = -1;
};

/// Any text as one harmless part of a path. Different texts give different names, and none is the
/// name of a file of ours.
std::string folder_name(std::string_view words);

}  // namespace dingo
