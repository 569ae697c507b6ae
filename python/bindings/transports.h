#pragma once

#include <memory>

#include "dingo/transport/deadline.h"
#include "dingo/transport/transport.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// Python holds a transport as a capsule.
std::shared_ptr<Transport> transport_in(const py::capsule& capsule);

/// The GroupStarter of the command.
std::shared_ptr<Transport> start_group(const std::shared_ptr<Deadline>& deadline);

void bind_transports(py::module_& module);

}  // namespace dingo::python
