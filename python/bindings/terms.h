#pragma once

#include <memory>
#include <vector>

#include "dingo/problem/terms.h"
#include "experiments/config/python_problem.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// From a list of dingo_optim._terms.Ready. Needs the GIL.
std::vector<Term> terms_from(const py::handle& list);

/// The `problem` of a config.
Problem configured_problem(const PythonProblemOptions& given, ProblemOptions options,
                           std::shared_ptr<Transport> transport);

}  // namespace dingo::python
