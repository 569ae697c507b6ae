#pragma once

#include <memory>

#include "dingo/transport/transport.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// Python holds a transport as a capsule.
std::shared_ptr<Transport> transport_in(const py::capsule& capsule);

void bind_transports(py::module_& module);

}  // namespace dingo::python
