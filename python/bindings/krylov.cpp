#include "python/bindings/krylov.h"

#include <ATen/ATen.h>

#include <string>
#include <tuple>

#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/lsmr.h"
#include "dingo/solvers/minres_qlp.h"

namespace dingo::python {

void bind_krylov_solvers(py::module_& module) {
  module.def("krylov", [](const std::string& name, const py::function& times, const at::Tensor& b,
                          double damping, std::int64_t iterations, double tolerance) {
    const py::gil_scoped_release release;
    FunctionOperator a([&](const at::Tensor& v) {
      return in_python([&] { return times(v).cast<at::Tensor>(); });
    });
    const SolverOptions options{iterations, tolerance};
    const at::Tensor x = at::empty_like(b);
    Workspace workspace;
    const SolverReport report =
        name == "lsmr" ? lsmr(a, b, damping, x, options, workspace)
        : name == "cg" ? static_cast<const SolverReport&>(cg(a, b, x, options, workspace))
                       : minres_qlp(a, b, x, options, workspace);
    return std::tuple(x, std::string(to_string(report.stop)), report.iterations, report.residual);
  });
}

}  // namespace dingo::python
