#pragma once

#include <pybind11/stl.h>
#include <torch/csrc/utils/pybind.h>

#include <memory>
#include <stdexcept>

// The library runs without the GIL, since autograd's threads and ours need it too. It is taken for
// each call into Python, and no lock of the library is ever waited for while it is held.

namespace dingo::python {

namespace py = pybind11;

/// An exception from Python on its way through C++. `what()` has its traceback.
class PythonError : public std::runtime_error {
 public:
  explicit PythonError(const py::error_already_set& cause);
  const py::error_already_set& cause() const { return cause_; }

 private:
  py::error_already_set cause_;
};

/// Throws the package's InputError as the library's, and any other as PythonError.
[[noreturn]] void throw_from_python(const py::error_already_set& error);

/// Calls `body` with the GIL, from any thread.
template <typename Body>
auto in_python(const Body& body) {
  const py::gil_scoped_acquire gil;
  PyErr_Clear();  // Autograd leaves an error set when a backward written in Python fails.
  try {
    return body();
  } catch (const py::error_already_set& error) {
    throw_from_python(error);
  }
}

/// A Python object that can be copied and dropped without the GIL.
using Held = std::shared_ptr<py::object>;
Held hold(py::object object);

/// Makes the user's own exception arrive as itself, however deeply the library has wrapped it.
void translate_errors(py::module_& module);

}  // namespace dingo::python
