#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

namespace dingo {

/// A setting of the whole process that several threads need at once. The first to enter makes a
/// `Change`, whose destructor puts back what it found, and the last to leave destroys it.
template <typename Change>
class SharedSetting {
 public:
  void enter() {
    const std::scoped_lock lock(mutex_);
    if (holders_ == 0) {
      change_.emplace();
    }
    ++holders_;
  }

  void leave() {
    const std::scoped_lock lock(mutex_);
    if (--holders_ == 0) {
      change_.reset();
    }
  }

 private:
  std::mutex mutex_;
  std::int64_t holders_ = 0;
  std::optional<Change> change_;
};

}  // namespace dingo
