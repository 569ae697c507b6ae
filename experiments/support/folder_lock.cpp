#include "experiments/support/folder_lock.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <system_error>

#include "dingo/core/error.h"
#include "experiments/support/log.h"

namespace dingo {

namespace fs = std::filesystem;

FolderLock::File::File(const fs::path& path) {
  std::error_code error;
  if (fs::create_directories(path.parent_path(), error); error) {
    throw InputError(
        text("cannot make the folder ", path.parent_path().string(), ": ", error.message()));
  }
  descriptor_ = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
  if (descriptor_ < 0) {
    throw std::system_error(errno, std::generic_category(),
                            "cannot write " + path.parent_path().string());
  }
}

FolderLock::File::~File() {
  close(descriptor_);
}

int FolderLock::File::lock(int kind) const {
  return flock(descriptor_, kind | LOCK_NB) == 0 ? 0 : errno;
}

FolderLock::FolderLock(const fs::path& folder, const Part& part) {
  const auto require_free = [&](int error, const std::string& holder) {
    if (error == EWOULDBLOCK) {
      throw InputError(text(folder.string(), " is in use by ", holder));
    }
  };
  const int error = held_.emplace_back(folder / ".lock").lock(part.divides() ? LOCK_SH : LOCK_EX);
  require_free(error, "another dingo process");
  if (error != 0) {
    log_warning(text(folder.string(), " cannot be locked (", std::strerror(error),
                     "), so make sure that no other run writes to it"));
  }
  if (!part.divides()) {
    return;
  }
  const std::string count = text("-of-", part.count);
  require_free(held_.emplace_back(folder / parts_folder / text(part.number, count)).lock(LOCK_EX),
               "another part " + part.name());
  for (const fs::path& other : fs::directory_iterator(folder / parts_folder)) {
    if (!other.string().ends_with(count)) {
      require_free(File(other).lock(LOCK_SH), "part " + other.filename().string());
    }
  }
}

}  // namespace dingo
