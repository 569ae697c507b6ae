#pragma once

#include <vector>

#include "dingo/problem/terms.h"
#include "experiments/config/python_problem.h"
#include "python/bindings/calls.h"

namespace dingo::python {

/// From a list of dingo_optim._terms.Ready. Needs the GIL.
std::vector<Term> terms_from(const py::handle& list);

/// Whether a row's value depends on the others, where `values` takes the numbers of some of `count`
/// rows. Needs the GIL.
bool couples_rows(const py::object& values, std::int64_t count,
                  const std::vector<at::Tensor>& parameters, double tolerance);

/// The `problem` of a config.
Problem configured_problem(const PythonProblemOptions& given, Blueprint blueprint);

}  // namespace dingo::python
