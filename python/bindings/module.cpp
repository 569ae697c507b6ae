#include "dingo/derivatives/stored_rows.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/libtorch/warnings.h"
#include "dingo/models/default_dtype.h"
#include "dingo/placement/membership.h"
#include "experiments/commands/commands.h"
#include "experiments/support/installation.h"
#include "python/bindings/cluster_handles.h"
#include "python/bindings/krylov.h"
#include "python/bindings/problems.h"
#include "python/bindings/python_compressor.h"
#include "python/bindings/python_hooks.h"
#include "python/bindings/python_method.h"
#include "python/bindings/python_model.h"
#include "python/bindings/transports.h"

PYBIND11_MODULE(_core, module) {
  using namespace dingo;
  using namespace dingo::python;

  module.attr("version") = DINGO_VERSION;
  translate_errors(module);
  bind_transports(module);
  bind_cluster_handles(module);
  bind_problems(module);
  bind_compressors(module);
  bind_krylov_solvers(module);
  module.def("repeated_layer", repeated_layer);
  module.def("csr_matrix", csr_matrix);
  module.def("as_csr", [](const at::Tensor& sparse) {
    const SilenceTorch beta_warning;
    return sparse.to_sparse_csr();
  });
  module.def("broadcasts_rows", [](const py::function& body, std::int64_t rows) {
    return broadcasts_rows([&] { body(); }, rows);
  });
  module.def("with_default_dtype",
             [](std::optional<at::ScalarType> dtype, const py::function& body) {
               const py::gil_scoped_release release;
               const DefaultDtype weights_type(dtype);
               const py::gil_scoped_acquire gil;
               return body();
             });
  module.def(
      "command",
      [](const std::string& program, const Words& words) {
        set_command_path(program);
        set_python_model_maker(configured_model);
        set_python_method_maker(configured_method);
        set_python_hooks();
        set_group_starter(start_group);
        return command_main(words);
      },
      py::call_guard<py::gil_scoped_release>());
}
