#include "python/bindings/python_method.h"

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "python/bindings/cluster_handles.h"

namespace dingo::python {
namespace {

using NamedTensors = std::map<std::string, at::Tensor>;
using NamedNumbers = std::map<std::string, double>;

class PythonMethod final : public Method {
 public:
  /// With the GIL.
  PythonMethod(Cluster& cluster, const py::object& host)
      : host_(hold(host)),
        driver_{&cluster, {}},
        columns_(host.attr("columns").cast<std::vector<std::string>>()),
        takes_cohorts_(host.attr("takes_cohorts").cast<bool>()) {
    using Shapes = std::map<std::string, std::vector<std::int64_t>>;
    for (const auto& [name, shape] : host.attr("shapes")(cluster.dimension()).cast<Shapes>()) {
      slots_[name] = cluster.add_state(name, shape);
    }
    for (const auto& name : host.attr("steps").cast<std::vector<std::string>>()) {
      driver_.tasks[name] =
          cluster.add_crew_task(std::bind_front(&PythonMethod::work, this, name),
                                host.attr("batched").cast<bool>() ? cluster.size() : 1);
    }
  }

  Step step(State& state) override {
    return in_python([&] {
      const py::object done =
          host_->attr("drive")(&driver_, state.iteration, state.w, state.tensors, state.numbers);
      const auto [w, tensors, numbers, said] =
          done.cast<std::tuple<at::Tensor, NamedTensors, NamedNumbers, py::object>>();
      state = {state.iteration, w, tensors, numbers};
      Step step = said.attr("ending").is_none()
                      ? Step()
                      : Step::end(said.attr("ending").cast<std::string>(),
                                  said.attr("message").cast<std::string>(),
                                  said.attr("failed").cast<bool>());
      step.size = said.attr("size").cast<std::optional<double>>();
      step.columns = said.attr("columns").cast<NamedNumbers>();
      return step;
    });
  }

  std::vector<std::string> trace_columns() const override { return columns_; }
  bool takes_cohorts() const override { return takes_cohorts_; }

 private:
  Reply work(const std::string& name, Crew& crew, const Tensors& request) {
    using Parts = std::vector<std::tuple<int, at::Tensor, bool>>;
    NamedTensors state;
    for (const auto& [key, slot] : slots_) {
      state[key] = crew.state(slot);
    }
    WorkerHandle worker{&crew};
    const auto [parts, kept] = in_python([&] {
      return host_->attr("work")(name, &worker, request, state)
          .cast<std::pair<Parts, NamedTensors>>();
    });
    for (const auto& [key, slot] : slots_) {
      crew.state(slot) = kept.at(key);
    }
    Reply reply;
    for (const auto& [kind, tensor, exact] : parts) {
      reply.push_back({static_cast<ReplyPart::Kind>(kind), {tensor}, exact});
    }
    return reply;
  }

  Held host_;
  DriverHandle driver_;
  std::vector<std::string> columns_;
  bool takes_cohorts_;
  std::map<std::string, Slot> slots_;
};

}  // namespace

MethodRegistry::Factory hosted_method(const py::object& make_host) {
  return [make = hold(make_host)](Cluster& cluster) {
    return in_python([&] { return std::make_shared<PythonMethod>(cluster, (*make)()); });
  };
}

std::shared_ptr<Method> configured_method(Cluster& cluster, const PythonMethodOptions& options) {
  try {
    return in_python([&] {
      return std::make_shared<PythonMethod>(
          cluster, py::module_::import("dingo_optim._method_host")
                       .attr("configure")(options.factory, options.arguments));
    });
  } catch (const PythonError& error) {
    throw InputError(text(options.factory, " fails: ", error.what()));
  }
}

}  // namespace dingo::python
