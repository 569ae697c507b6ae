#pragma once

#include "python/bindings/calls.h"

namespace dingo::python {

void bind_krylov_solvers(py::module_& module);

}  // namespace dingo::python
