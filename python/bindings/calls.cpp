#include "python/bindings/calls.h"

#include <torch/csrc/Exceptions.h>

#include <string>
#include <utility>

#include "dingo/cluster/interruption.h"
#include "dingo/core/error.h"

namespace dingo::python {
namespace {

PyObject* input_error_type = nullptr;

/// KeyboardInterrupt, SystemExit and the like.
struct PythonExit : PythonError, Interruption {
  using PythonError::PythonError;
};

std::string with_traceback(const py::error_already_set& error) {
  py::object frames = error.trace() ? error.trace() : py::none();
  // The package's own frames come first, and tell the user nothing.
  const auto is_ours = [](const py::object& frame) {
    return py::str(frame.attr("tb_frame").attr("f_globals").attr("get")("__package__"))
               .cast<std::string>() == "dingo_optim";
  };
  while (!frames.is_none() && is_ours(frames)) {
    frames = frames.attr("tb_next");
  }
  const py::object lines = py::module_::import("traceback")
                               .attr("format_exception")(error.type(), error.value(), frames);
  return py::str("").attr("join")(lines).attr("rstrip")().cast<std::string>();
}

/// Sets Python's error to the PythonError within `error`, if there is one.
bool restore_cause(const std::exception& error, const std::string& outer) {
  if (const auto* ours = dynamic_cast<const PythonError*>(&error)) {
    const py::object& value = ours->cause().value();
    if (const std::size_t end = outer.find(text(": ", ours->what())); end != std::string::npos) {
      value.attr("add_note")("dingo: " + outer.substr(0, end));
    }
    py::error_already_set(ours->cause()).restore();
    return true;
  }
  if (const auto* from_backward = dynamic_cast<const python_error*>(&error)) {
    python_error(*from_backward).restore();
    return PyErr_Occurred() != nullptr;
  }
  const auto* nested = dynamic_cast<const std::nested_exception*>(&error);
  if (nested == nullptr || !nested->nested_ptr()) {
    return false;
  }
  try {
    nested->rethrow_nested();
  } catch (const std::exception& inner) {
    return restore_cause(inner, outer);
  }
}

void translate(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const std::exception& error) {
    if (PyErr_Occurred() != nullptr || restore_cause(error, error.what())) {
      return;
    }
    if (dynamic_cast<const InputError*>(&error) != nullptr) {
      PyErr_SetString(input_error_type, error.what());
    } else if (const auto* from_torch = dynamic_cast<const c10::Error*>(&error)) {
      PyErr_SetString(PyExc_RuntimeError, from_torch->what_without_backtrace());
    } else {
      throw;
    }
  }
}

}  // namespace

PythonError::PythonError(const py::error_already_set& cause)
    : std::runtime_error(with_traceback(cause)), cause_(cause) {}

void throw_from_python(const py::error_already_set& error) {
  if (error.matches(input_error_type)) {
    throw InputError(py::str(error.value()).cast<std::string>());
  }
  if (!error.matches(PyExc_Exception)) {
    throw PythonExit(error);
  }
  throw PythonError(error);
}

Held hold(py::object object) {
  return {new py::object(std::move(object)), [](py::object* held) {
            const py::gil_scoped_acquire gil;
            delete held;
          }};
}

void translate_errors(py::module_& module) {
  input_error_type = PyErr_NewExceptionWithDoc(
      "dingo_optim.InputError", "Something that you can mend: an option, the data or the model.",
      PyExc_ValueError, nullptr);
  module.attr("InputError") = py::handle(input_error_type);
  py::register_local_exception_translator(translate);
}

}  // namespace dingo::python
