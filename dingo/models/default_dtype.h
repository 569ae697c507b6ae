#pragma once

#include <c10/core/DefaultDtype.h>
#include <c10/core/ScalarTypeToTypeMeta.h>

namespace dingo {

/// While it lives, a module's `torch.zeros(...)` has the type of its weights. The setting is the
/// whole process's, so it is only touched if it differs.
class DefaultDtype {
 public:
  explicit DefaultDtype(c10::ScalarType dtype) { set(dtype); }
  DefaultDtype(const DefaultDtype&) = delete;
  DefaultDtype& operator=(const DefaultDtype&) = delete;
  ~DefaultDtype() { set(before_); }

 private:
  static void set(c10::ScalarType dtype) {
    if (c10::get_default_dtype_as_scalartype() != dtype) {
      c10::set_default_dtype(c10::scalarTypeToTypeMeta(dtype));
    }
  }

  c10::ScalarType before_ = c10::get_default_dtype_as_scalartype();
};

}  // namespace dingo
