#include "python/bindings/cluster_handles.h"

#include <ATen/ATen.h>
#include <c10/core/InferenceMode.h>

#include <optional>
#include <tuple>
#include <utility>
#include <variant>
#include <vector>

namespace dingo::python {
namespace {

/// In a step's inference mode autograd would see no graph, and take every loss for a constant.
struct OutsideInference : c10::InferenceMode {
  OutsideInference() : c10::InferenceMode(false) {}
};

using Released = py::call_guard<py::gil_scoped_release, OutsideInference>;

/// Those of the last point are kept, since a solver asks for many products there.
CrewHessians& hessians_at(WorkerHandle& worker, const at::Tensor& w) {
  const at::Tensor& last = worker.hessians_at;
  if (!last.defined() || last.dtype() != w.dtype() || last.device() != w.device() ||
      !last.equal(w)) {
    worker.hessians.reset();
    worker.hessians = worker.crew->hessians(w);
    worker.hessians_at = w.detach().clone();
  }
  return *worker.hessians;
}

using Received = std::variant<at::Tensor, Tensors>;

/// The parts, each as a list if it was gathered, and the workers' shares.
std::pair<std::vector<Received>, at::Tensor> ask_workers(
    const DriverHandle& driver, const std::string& step, const Tensors& request,
    const std::optional<std::vector<std::int64_t>>& workers) {
  const CrewTask task = driver.tasks.at(step);
  const Replies replies =
      workers ? driver.cluster->ask(task, request, *workers) : driver.cluster->ask(task, request);
  std::vector<Received> parts;
  parts.reserve(replies.parts.size());
  for (std::size_t k = 0; k < replies.parts.size(); ++k) {
    parts.push_back(replies.kinds[k] == ReplyPart::Kind::gathered ? Received(replies.each(k))
                                                                  : Received(replies[k]));
  }
  return {parts, replies.shares};
}

}  // namespace

void bind_cluster_handles(py::module_& module) {
  py::class_<DriverHandle>(module, "DriverHandle", py::module_local())
      .def("size", [](const DriverHandle& self) { return self.cluster->size(); })
      .def("l2", [](const DriverHandle& self) { return self.cluster->l2(); })
      .def("seed", [](const DriverHandle& self, const std::string& purpose,
                      std::int64_t worker) { return self.cluster->random(purpose, worker).next(); })
      .def("participants",
           [](const DriverHandle& self, double share) { return self.cluster->participants(share); })
      .def("move_to",
           [](const DriverHandle& self, const at::Tensor& w) { self.cluster->move_to(w); })
      .def(
          "evaluate",
          [](const DriverHandle& self) {
            const auto [value, gradient] = self.cluster->evaluate();
            return std::pair(value, gradient);
          },
          Released())
      .def(
          "hessian_product",
          [](const DriverHandle& self, const at::Tensor& v) {
            return self.cluster->hessian_product(v);
          },
          Released())
      .def("ask", ask_workers, Released());
  py::class_<WorkerHandle>(module, "WorkerHandle", py::module_local())
      .def("facts",
           [](const WorkerHandle& self) {
             const Crew& crew = *self.crew;
             std::vector<std::tuple<std::int64_t, std::int64_t, double>> table(crew.size());
             for (std::int64_t i = 0; i < crew.size(); ++i) {
               table[i] = {crew.worker(i), crew.rows(i), crew.share(i)};
             }
             return std::pair(table, crew.iteration());
           })
      .def("seed", [](const WorkerHandle& self, const std::string& purpose,
                      std::int64_t i) { return self.crew->random(purpose, i).next(); })
      .def(
          "values",
          [](const WorkerHandle& self, const at::Tensor& w) { return self.crew->values(w); },
          Released())
      .def(
          "gradients",
          [](const WorkerHandle& self, const at::Tensor& w, double fraction) {
            return fraction == 1 ? self.crew->gradients(w)
                                 : self.crew->batch_gradients(w, fraction);
          },
          Released())
      .def("draw_rows",
           [](const WorkerHandle& self, std::int64_t count) {
             return self.crew->draw_rows(std::vector(self.crew->size(), count));
           })
      .def(
          "gradients_on",
          [](const WorkerHandle& self, const at::Tensor& w, const Crew::Rows& rows) {
            return self.crew->gradients_on(w, rows);
          },
          Released())
      .def(
          "products",
          [](WorkerHandle& self, const at::Tensor& w, const at::Tensor& v) {
            return hessians_at(self, w).times(v);
          },
          Released())
      .def(
          "matrices",
          [](WorkerHandle& self, const at::Tensor& w) { return hessians_at(self, w).matrices(); },
          Released());
}

}  // namespace dingo::python
