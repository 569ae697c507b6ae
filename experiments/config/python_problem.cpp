#include "experiments/config/python_problem.h"

namespace dingo {

void PythonProblemOptions::describe(OptionVisitor& visitor) {
  visitor.function("factory", factory,
                   "FILE.py:NAME or MODULE:NAME, which returns the weights and the terms");
  visitor.document("arguments", arguments, "a map of keyword arguments for the factory");
}

PythonProblemMaker& python_problem_maker() {
  static PythonProblemMaker maker = nullptr;
  return maker;
}

}  // namespace dingo
