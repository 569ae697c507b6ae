#pragma once

#include <c10/core/ScalarType.h>

#include <optional>

namespace dingo {

/// While it lives, a module's `torch.zeros(...)` has the type of its weights. The setting is the
/// whole process's, so threads that want one type share it, and one that wants another waits.
class DefaultDtype {
 public:
  /// With none, this thread gives up the type that it holds for a while.
  explicit DefaultDtype(std::optional<c10::ScalarType> dtype);
  DefaultDtype(const DefaultDtype&) = delete;
  DefaultDtype& operator=(const DefaultDtype&) = delete;
  ~DefaultDtype();

 private:
  std::optional<c10::ScalarType> outer_;  ///< What this thread held already.
};

}  // namespace dingo
