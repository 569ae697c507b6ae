#include "python/bindings/problems.h"

#include <algorithm>
#include <functional>
#include <map>
#include <optional>
#include <tuple>
#include <utility>

#include "dingo/cluster/message.h"
#include "dingo/derivatives/autograd/binding.h"
#include "dingo/library/settings.h"
#include "dingo/methods/auto.h"
#include "dingo/methods/auto_opening.h"
#include "dingo/placement/precision.h"
#include "dingo/problem/assembly/given_rows.h"
#include "dingo/problem/assembly/rank_rows.h"
#include "dingo/problem/check.h"
#include "dingo/problem/summands.h"
#include "dingo/run/defaults.h"
#include "dingo/run/standard_errors.h"
#include "dingo/run/vetting.h"
#include "dingo/transport/gather.h"
#include "python/bindings/python_hooks.h"
#include "python/bindings/python_method.h"
#include "python/bindings/python_model.h"
#include "python/bindings/terms.h"
#include "python/bindings/transports.h"

namespace dingo::python {
namespace {

using Rows = std::pair<at::Tensor, at::Tensor>;
/// The loss's name, the outputs, whether there is an intercept, and a factor on the loss.
using Linear = std::tuple<std::string, std::int64_t, bool, double>;

template <typename Options>
Options options_from(const Settings& settings) {
  Options options;
  apply_settings(settings, std::bind_front(&Options::describe, &options));
  return options;
}

/// From a dingo_optim._task.Plan. Needs the GIL.
Blueprint blueprint_of(const py::object& plan, const Model& model, const py::capsule& ranks) {
  const at::Tensor first = model.trainable().at(0);
  ProblemOptions options{plan.attr("seed").cast<std::int64_t>(), first.scalar_type(),
                         first.device(),
                         options_from<ObjectiveOptions>(plan.attr("objective").cast<Settings>()),
                         options_from<PartitionOptions>(plan.attr("cluster").cast<Settings>())};
  options.cluster.ids = plan.attr("ids").cast<std::vector<double>>();
  using Side = std::optional<at::Tensor>;
  for (const auto& [lower, upper, name] :
       plan.attr("bounds").cast<std::vector<std::tuple<Side, Side, std::string>>>()) {
    options.objective.bounds.push_back(
        {lower.value_or(at::Tensor()), upper.value_or(at::Tensor()), name});
  }
  return {options, transport_in(ranks), nullptr, plan.attr("vetted").cast<bool>()};
}

LinearForm form_of(const Linear& linear) {
  using Loss = LinearForm::Loss;
  const std::map<std::string, Loss> losses{
      {"softmax", Loss::softmax}, {"logistic", Loss::logistic}, {"squared", Loss::squared}};
  return {losses.at(std::get<0>(linear)), std::get<1>(linear), std::get<2>(linear)};
}

/// `rows` names one of TableTerm::Rows.
Problem problem_from(const py::object& adapter, const Rows& train, const std::optional<Rows>& test,
                     const std::optional<at::Tensor>& weights, const std::optional<Linear>& linear,
                     const py::object& plan, const py::capsule& ranks, const std::string& rows) {
  auto model = std::make_shared<PythonModel>(
      adapter, Targets::numbers, linear ? std::optional(form_of(*linear)) : std::nullopt);
  const Blueprint blueprint = blueprint_of(plan, *model, ranks);
  const py::gil_scoped_release release;
  const FullPrecision precision;
  Dataset data;
  data.name = "the given data";
  at::Tensor x = train.first;
  on_all_ranks(*blueprint.transport, [&] {
    data.train = table_around(x, train.second);
    data.train.weights = weights ? to_numbers(*weights) : std::vector<double>();
    if (test) {
      data.test = make_table(test->first, test->second);
    }
  });
  using Kind = TableTerm::Rows;
  const std::map<std::string, Kind> held{
      {"shared", Kind::shared}, {"own", Kind::own}, {"vacant", Kind::vacant}, {"free", Kind::free}};
  return assemble_problem({.data = data,
                           .make_model = [&](const DataShape& /*shape*/) { return model; },
                           .x = x,
                           .rows = held.at(rows),
                           .whole_targets = linear && std::get<0>(*linear) != "squared",
                           .factor = linear ? std::get<3>(*linear) : 1},
                          blueprint);
}

/// `weights` is an adapter, or a problem whose model and test rows are to be kept.
Problem problem_of_terms(const py::object& weights, const py::list& ready, const py::object& plan,
                         const py::capsule& ranks) {
  const Problem base = py::isinstance<Problem>(weights) ? weights.cast<Problem>() : Problem();
  const std::shared_ptr<Model> model =
      base.model ? base.model : std::make_shared<PythonModel>(weights, Targets::none);
  const Blueprint blueprint = blueprint_of(plan, *model, ranks);
  FunctionTerms terms{model, terms_from(ready), /*penalised=*/true, base.test};
  const py::gil_scoped_release release;
  const FullPrecision precision;
  return assemble_problem(std::move(terms), blueprint);
}

struct ChosenMethod {
  MethodRegistry::Factory make;
};

/// The weights. Then, as rank 0 knows them: the trace, the reason, the message, whether it is a
/// failure, what auto chose, and what to warn of.
using Ended =
    std::tuple<at::Tensor, Columns, std::string, std::string, bool, std::string, std::string>;

Ended run_method(const Problem& problem, const ChosenMethod& method, const Settings& stop,
                 std::int64_t observe_every, bool weighs_penalty, const std::string& topology,
                 const Settings& link, const std::optional<Settings>& network,
                 const py::object& on_row, const py::object& interrupted, const py::object& warn,
                 const std::vector<std::pair<std::string, py::object>>& named) {
  std::vector<Metric> metrics;
  for (const auto& [name, what] : named) {
    if (what.is_none() || py::isinstance<py::function>(what)) {
      metrics.push_back({name, what.is_none() ? nullptr : metric_function(what)});
    } else if (const auto point = what.cast<at::Tensor>(); point.numel() == problem.start.numel()) {
      metrics.push_back(distance_to(point, name));
    } else {
      throw InputError(text("the metric ", name, " must be a function, or a vector of all ",
                            problem.start.numel(), " weights"));
    }
  }
  const bool watched = !on_row.is_none();
  const py::gil_scoped_release release;
  const FullPrecision precision;
  RunOptions options{
      .stop = options_from<StopOptions>(stop),
      .network = network ? std::optional(options_from<NetworkOptions>(*network)) : std::nullopt,
      .observe_every = observe_every,
      .weighs_penalty = weighs_penalty,
      .topology = topology,
      .link = options_from<LinkOptions>(link),
      .metrics = metrics};
  options.interrupted = [&] { return in_python([&] { return interrupted().cast<bool>(); }); };
  options.warn = [&](const std::string& words) { in_python([&] { warn(words); }); };
  Binding binding(problem.model->trainable());
  const auto show = [&](const Snapshot& now) {
    const Binding::Hold iterate(binding, now.state.w.clone());
    return in_python([&] { return on_row(columns_of({&now.row, 1})).cast<bool>(); });
  };
  options.stop_when = watched ? show : options.stop_when;
  const RunSummary summary = train(problem, method.make, options);
  return {
      summary.last.state.w,   columns_of(summary.trace),         summary.ending.name(),
      summary.ending.message, is_failure(summary.ending.reason), Auto::chosen(summary.last.state),
      summary.caveat};
}

/// Where auto would open with kfac, it takes the place of the default subspace-newton, and keeps to
/// that method's budget. This is its `stop`, or else empty.
std::optional<Settings> stop_for_auto(const Problem& problem, Settings stop, const Settings& link) {
  const RunOptions options{.stop = options_from<StopOptions>(stop).with_budget(),
                           .link = options_from<LinkOptions>(link)};
  if (options.stop.rounds) {
    stop["rounds"] = static_cast<double>(*options.stop.rounds);
  }
  return Opening::gains(problem, options, true) ? std::optional(stop) : std::nullopt;
}

}  // namespace

void bind_problems(py::module_& module) {
  python_problem_maker() = configured_problem;
  using Release = py::call_guard<py::gil_scoped_release>;
  py::class_<CheckResult>(module, "CheckResult", py::module_local())
      .def_readonly("name", &CheckResult::name)
      .def_readonly("passed", &CheckResult::passed)
      .def_readonly("error", &CheckResult::error)
      .def_readonly("tolerance", &CheckResult::tolerance)
      .def_readonly("explanation", &CheckResult::explanation);
  py::class_<ChosenMethod>(module, "ChosenMethod", py::module_local())
      .def(py::init([](const std::string& name, const Settings& settings) {
        return ChosenMethod{method_named(name, settings)};
      }))
      .def(py::init(
          [](const py::object& make_host) { return ChosenMethod{hosted_method(make_host)}; }));
  module.def("caption", [](const std::string& name) {
    const std::vector<std::string> known = methods().names();
    const Caption caption =
        std::ranges::count(known, name) > 0 ? methods().at(name).caption : Caption();
    return std::pair(std::string(caption.title), caption.style);
  });
  py::class_<Defaults>(module, "Defaults", py::module_local())
      .def(py::init([](bool terms, bool workers, const Settings& stop, bool options, bool box,
                       const std::string& method, const std::string& aim) {
        return defaults_for(
            {terms, workers, options_from<StopOptions>(stop), options, box, method, aim});
      }))
      .def_readonly("method", &Defaults::method)
      .def_readonly("aim", &Defaults::aim)
      .def_readonly("worker_per_rank", &Defaults::worker_per_rank)
      .def_readonly("gradient_norm", &Defaults::gradient_norm);
  module.def("default_workers", default_workers);
  module.def("couples_rows", couples_rows);
  module.def("compare_rows", [](const py::capsule& ranks, const std::vector<at::Tensor>& tensors,
                                std::int64_t count) {
    const std::shared_ptr<Transport> transport = transport_in(ranks);
    const py::gil_scoped_release release;
    const RowsOfRanks found = compare_rows(*transport, tensors, count);
    return std::pair(found.own, found.warning);
  });
  py::class_<Problem>(module, "Problem", py::module_local())
      .def(py::init(&problem_from))
      .def(py::init(&problem_of_terms))
      .def_readonly("notes", &Problem::notes)
      .def_readonly("l2", &Problem::l2)
      .def_readonly("one_at_a_time", &Problem::one_at_a_time)
      .def_property_readonly("derivatives", &Problem::derivative_path)
      .def("stop_for_auto", stop_for_auto)
      .def("facts", [](const Problem& problem) { return summands_of(problem).at(0).facts.lines(); })
      .def(
          "check",
          [](const Problem& problem) {
            const FullPrecision precision;
            return check_derivatives(problem);
          },
          Release())
      .def(
          "standard_errors",
          [](const Problem& problem, const at::Tensor& w, const Settings& known) {
            const FullPrecision precision;
            const StandardErrors errors =
                standard_errors(problem, w, options_from<ErrorOptions>(known));
            return std::tuple(errors.covariance, errors.kind, errors.formula, errors.caveats,
                              errors.objective);
          },
          Release())
      .def("run", run_method);
}

}  // namespace dingo::python
