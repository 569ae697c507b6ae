#pragma once

#include <memory>

#include "dingo/cluster/cluster.h"
#include "experiments/config/python_method.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// A method for each run, from a function that returns a dingo_optim._method_host.Host.
MethodRegistry::Factory hosted_method(const py::object& make_host);

/// The method `python` of a config.
std::shared_ptr<Method> configured_method(Cluster& cluster, const PythonMethodOptions& options);

}  // namespace dingo::python
