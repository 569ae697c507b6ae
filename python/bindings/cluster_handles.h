#pragma once

#include <map>
#include <memory>
#include <string>

#include "dingo/cluster/cluster.h"
#include "python/bindings/calls.h"

// What a method in Python reaches the cluster through. Python lets go of a handle when the step
// that it was lent for returns.

namespace dingo::python {

struct DriverHandle {
  Cluster* cluster;
  std::map<std::string, CrewTask> tasks;
};

/// A crew of one.
struct WorkerHandle {
  Crew* crew;
  std::unique_ptr<CrewHessians> hessians = nullptr;
  at::Tensor hessians_at = {};
};

void bind_cluster_handles(py::module_& module);

}  // namespace dingo::python
