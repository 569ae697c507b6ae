#pragma once

#include <string>

#include "dingo/problem/assembly/assembly.h"

// A config's `problem`: weights and terms from a Python function, in place of data and a model.

namespace dingo {

struct PythonProblemOptions {
  std::string factory;
  std::string arguments;  ///< JSON, or empty.
  std::string dtype;      ///< The config's if it gives one; otherwise the weights keep their own.

  void describe(OptionVisitor& visitor);
};

using PythonProblemMaker = Problem (*)(const PythonProblemOptions&, Blueprint);
/// Null until the Python package sets it.
PythonProblemMaker& python_problem_maker();

}  // namespace dingo
