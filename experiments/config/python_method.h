#pragma once

#include <memory>
#include <string>

#include "dingo/run/method.h"

// The method `python`. Its options are known everywhere, but only the Python package can build it.

namespace dingo {

struct PythonMethodOptions {
  std::string factory;
  std::string arguments;  ///< JSON, or empty.
};

using PythonMethodMaker = std::shared_ptr<Method> (*)(Cluster&, const PythonMethodOptions&);
void set_python_method_maker(PythonMethodMaker maker);

}  // namespace dingo
