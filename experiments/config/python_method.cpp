#include "experiments/config/python_method.h"

namespace dingo {
namespace {

PythonMethodMaker python_method_maker = nullptr;

MethodRegistry::Factory configure_python_method(OptionVisitor& visitor) {
  PythonMethodOptions options;
  visitor.function("factory", options.factory,
                   "FILE.py:NAME or MODULE:NAME of a subclass of dingo_optim.Method");
  visitor.document("arguments", options.arguments, "a map of keyword arguments for it");
  return [options](Cluster& cluster) {
    if (options.factory.find(':') == std::string::npos || python_method_maker == nullptr) {
      throw InputError(
          "in a config, the method 'python' needs `factory`, as FILE.py:NAME or MODULE:NAME; "
          "minimize takes the method itself");
    }
    return python_method_maker(cluster, options);
  };
}

[[maybe_unused]] const bool registered_python_method = methods().add_entry(
    "python", {"a method of your own, from a Python class", configure_python_method});

}  // namespace

void set_python_method_maker(PythonMethodMaker maker) {
  python_method_maker = maker;
}

}  // namespace dingo
