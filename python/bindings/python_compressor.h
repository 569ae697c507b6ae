#pragma once

#include "python/bindings/calls.h"

namespace dingo::python {

/// Lets the library make compressors in Python, and lets those pack bits.
void bind_compressors(py::module_& module);

}  // namespace dingo::python
