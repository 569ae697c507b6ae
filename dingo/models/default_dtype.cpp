#include "dingo/models/default_dtype.h"

#include <c10/core/DefaultDtype.h>
#include <c10/core/ScalarTypeToTypeMeta.h>

#include <condition_variable>
#include <mutex>
#include <utility>

namespace dingo {
namespace {

class DtypeTurns {
 public:
  /// This thread gives up the type that it holds, which is returned, and takes another or none.
  std::optional<c10::ScalarType> exchange(std::optional<c10::ScalarType> wanted) {
    thread_local std::optional<c10::ScalarType> held;
    if (held == wanted) {
      return held;
    }
    std::unique_lock lock(mutex_);
    if (held && --holders_ == 0) {
      set(found_);
      freed_.notify_all();
    }
    if (wanted) {
      freed_.wait(lock, [&] { return holders_ == 0 || shared_ == wanted; });
      if (holders_++ == 0) {
        found_ = c10::get_default_dtype_as_scalartype();
        set(shared_ = wanted.value_or(found_));
      }
    }
    return std::exchange(held, wanted);
  }

 private:
  static void set(c10::ScalarType dtype) {
    if (c10::get_default_dtype_as_scalartype() != dtype) {
      c10::set_default_dtype(c10::scalarTypeToTypeMeta(dtype));
    }
  }

  std::mutex mutex_;
  std::condition_variable freed_;
  int holders_ = 0;
  c10::ScalarType shared_ = c10::kFloat;
  c10::ScalarType found_ = c10::kFloat;
};

DtypeTurns& dtype_turns() {
  static DtypeTurns turns;
  return turns;
}

}  // namespace

DefaultDtype::DefaultDtype(std::optional<c10::ScalarType> dtype)
    : outer_(dtype_turns().exchange(dtype)) {}

DefaultDtype::~DefaultDtype() {
  dtype_turns().exchange(outer_);
}

}  // namespace dingo
