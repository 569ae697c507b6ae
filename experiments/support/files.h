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

/// The file is either replaced whole or left as it was. Makes its folder if need be. Processes that
/// may write it at once must differ in `writer`.
void write_atomically(const std::filesystem::path& path, std::string_view bytes,
                      const std::string& writer = "");
void write_atomically(const std::filesystem::path& path, std::span<const std::string_view> pieces,
                      const std::string& writer = "");

/// Whether a file within `root` exists, although another machine may just have written it.
bool exists_by_now(const std::filesystem::path& root, const std::filesystem::path& file);

/// Any text as one harmless part of a path. Different texts give different names, and none is the
/// name of a file of ours.
std::string folder_name(std::string_view words);

}  // namespace dingo
