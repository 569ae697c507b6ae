#pragma once

#include <filesystem>
#include <list>

#include "experiments/support/sharing.h"

namespace dingo {

/// Shows that parts have written to a result folder. It holds their locks.
inline constexpr const char* parts_folder = ".parts";

/// Keeps other commands from writing to a folder, which it makes, until it is destroyed or this
/// process ends in any way. A part lets in the other parts of its own count. Throws InputError if
/// the folder is in use. Where the file system has no locks it only warns, since nothing else
/// depends on them.
class FolderLock {
 public:
  explicit FolderLock(const std::filesystem::path& folder, const Part& part = {});

 private:
  class File {
   public:
    explicit File(const std::filesystem::path& path);
    ~File();
    File(const File&) = delete;
    File& operator=(const File&) = delete;

    /// 0, or the error.
    int lock(int kind) const;

   private:
    int descriptor_;
  };

  std::list<File> held_;
};

}  // namespace dingo
