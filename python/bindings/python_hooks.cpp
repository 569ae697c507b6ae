#include "python/bindings/python_hooks.h"

#include <cmath>

#include "dingo/run/columns.h"
#include "experiments/config/python_hooks.h"
#include "python/bindings/python_model.h"

namespace dingo::python {
namespace {

py::object in_package(const char* module, const char* name) {
  return py::module_::import(text("dingo_optim.", module).c_str()).attr(name);
}

/// A fault in the user's file is bad input.
template <typename Body>
auto loading(const std::string& reference, const Body& body) {
  try {
    return in_python(body);
  } catch (const PythonError& error) {
    throw InputError(text(reference, " fails: ", error.what()));
  }
}

/// The user's own module, or else a function that gives the model's output.
py::object user_module(const std::shared_ptr<Model>& model) {
  for (const std::shared_ptr<torch::nn::Module>& part : model->modules()) {
    if (const auto* own = dynamic_cast<const PythonModel*>(part.get())) {
      return own->module();
    }
  }
  return py::cpp_function(
      [model](const at::Tensor& x) {
        return model->forward(x.to(model->trainable().at(0).options()));
      },
      py::call_guard<py::gil_scoped_release>());
}

decltype(Metric::function) configured_metric(const std::string& function, const Problem& problem) {
  return loading(function, [&] {
    return metric_function(in_package("_metrics", "of_weights")(
        function, in_package("_configured", "find")(function), user_module(problem.model)));
  });
}

void check_log(const std::string& log) {
  loading(log, [&] { in_package("_logs", "find_log")(log); });
}

RunLog open_log(const std::string& log, const std::string& run, const std::string& trace) {
  const Held hosted =
      in_python([&] { return hold(in_package("_logs", "Hosted")(log, run, trace)); });
  return [hosted](const TraceRow& row) { in_python([&] { (*hosted)(columns_of({&row, 1})); }); };
}

pid_t fork_python(const std::map<std::string, std::string>& variables) {
  return in_python([&] { return in_package("_forking", "fork")(variables).cast<pid_t>(); });
}

}  // namespace

Columns columns_of(std::span<const TraceRow> rows) {
  Columns columns;
  for (const TraceRow& row : rows) {
    const std::vector<Cell> cells = cells_of(row);
    columns.resize(cells.size());
    for (std::size_t k = 0; k < cells.size(); ++k) {
      columns[k].first = cells[k].name;
      columns[k].second.push_back(cells[k].value.value_or(NAN));
    }
  }
  return columns;
}

decltype(Metric::function) metric_function(const py::object& function) {
  return [held = hold(function)](const at::Tensor& w) {
    return in_python([&] { return (*held)(w).cast<double>(); });
  };
}

void set_python_hooks() {
  python_hooks() = {configured_metric, check_log, open_log, fork_python};
}

}  // namespace dingo::python
