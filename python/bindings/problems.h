#pragma once

#include "python/bindings/calls.h"

namespace dingo::python {

/// Making a problem from tensors, checking it and running a method on it.
void bind_problems(py::module_& module);

}  // namespace dingo::python
