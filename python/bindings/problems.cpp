#include "python/bindings/problems.h"

#include <algorithm>
#include <functional>
#include <map>
#include <optional>
#include <tuple>
#include <utility>

#include "dingo/baselines/auto.h"
#include "dingo/cluster/message.h"
#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/probes.h"
#include "dingo/library/settings.h"
#include "dingo/methods/run.h"
#include "dingo/methods/standard_errors.h"
#include "dingo/methods/vetting.h"
#include "dingo/placement/precision.h"
#include "dingo/problem/check.h"
#include "dingo/problem/given_rows.h"
#include "dingo/problem/rank_rows.h"
#include "dingo/transport/gather.h"
#include "experiments/results/trace.h"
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

/// From a dingo_optim._task.Plan, without the type and the device. Needs the GIL.
ProblemOptions options_of(const py::object& plan) {
  ProblemOptions options{
      .seed = plan.attr("seed").cast<std::int64_t>(),
      .objective = options_from<ObjectiveOptions>(plan.attr("objective").cast<Settings>()),
      .cluster = options_from<PartitionOptions>(plan.attr("cluster").cast<Settings>())};
  using Side = std::optional<at::Tensor>;
  for (const auto& [lower, upper, name] :
       plan.attr("bounds").cast<std::vector<std::tuple<Side, Side, std::string>>>()) {
    options.objective.bounds.push_back(
        {lower.value_or(at::Tensor()), upper.value_or(at::Tensor()), name});
  }
  return options;
}

ProblemOptions like_weights(ProblemOptions options, const Model& model) {
  const at::Tensor first = model.trainable().at(0);
  options.dtype = first.scalar_type();
  options.device = first.device();
  return options;
}

LinearForm form_of(const Linear& linear) {
  using Loss = LinearForm::Loss;
  const std::map<std::string, Loss> losses{
      {"softmax", Loss::softmax}, {"logistic", Loss::logistic}, {"squared", Loss::squared}};
  return {losses.at(std::get<0>(linear)), std::get<1>(linear), std::get<2>(linear)};
}

/// The closed forms take classes as integers, and a factor as a weight that no worker's share
/// counts.
void suit_closed_form(Problem& problem, const Linear& linear) {
  Shards& train = problem.train;
  if (form_of(linear).loss != LinearForm::Loss::squared) {
    train.targets = train.targets.to(at::kLong);
  }
  if (const double factor = std::get<3>(linear); factor != 1) {
    train.weights =
        factor * (train.weights.defined()
                      ? train.weights
                      : at::ones({train.rows()}, problem.start.options().dtype(at::kDouble)));
  }
  if (problem.test) {
    problem.test->targets = problem.test->targets.to(at::kLong);
  }
}

/// The `rows` are "shared" by all ranks, this rank's "own", or "placeholders" where it has none. If
/// they are "free", so is the number of workers, and a loss that couples them gets one.
Problem problem_from(const py::object& adapter, const Rows& train, const std::optional<Rows>& test,
                     const std::optional<at::Tensor>& weights, const std::optional<Linear>& linear,
                     const py::object& plan, const py::capsule& ranks, const std::string& rows) {
  auto model = std::make_shared<PythonModel>(
      adapter, Targets::numbers, linear ? std::optional(form_of(*linear)) : std::nullopt);
  const std::shared_ptr<Transport> transport = transport_in(ranks);
  ProblemOptions options = like_weights(options_of(plan), *model);
  const py::gil_scoped_release release;
  const FullPrecision precision;
  Dataset data;
  data.name = "the given data";
  at::Tensor x = train.first;
  on_all_ranks(*transport, [&] {
    data.train = table_around(x, train.second);
    data.train.weights = weights ? to_numbers(*weights) : std::vector<double>();
    if (test) {
      data.test = make_table(test->first, test->second);
    }
  });
  const auto same_model = [&](const DataShape& /*shape*/) { return model; };
  Problem problem;
  const auto build = [&] { problem = problem_around(x, data, same_model, options, transport); };
  try {
    if (rows == "own" || rows == "placeholders") {
      problem = problem_of_rank_rows(x, data, same_model, options, transport, rows != "own");
    } else {
      on_all_ranks(*transport, build);
    }
  } catch (const CoupledLoss&) {
    if (rows != "free") {
      throw;
    }
    options.cluster.workers = 1;
    build();
  }
  if (linear) {
    suit_closed_form(problem, *linear);
  }
  return problem;
}

/// `weights` is an adapter, or a problem whose model and test rows are to be kept.
Problem problem_of_terms(const py::object& weights, const py::list& ready, const py::object& plan,
                         const py::capsule& ranks) {
  const bool tested = py::isinstance<Problem>(weights);
  const Problem base = tested ? weights.cast<Problem>() : Problem();
  const std::shared_ptr<Model> model =
      tested ? base.model : std::make_shared<PythonModel>(weights, Targets::none);
  const ProblemOptions options = like_weights(options_of(plan), *model);
  std::vector<Term> terms = terms_from(ready);
  const std::shared_ptr<Transport> transport = transport_in(ranks);
  const py::gil_scoped_release release;
  const FullPrecision precision;
  Problem problem = make_problem(model, std::move(terms), options, transport);
  problem.test = base.test;
  problem.options.objective.l2 = options.objective.l2;
  problem.l2 = options.objective.l2.value_or(1 / static_cast<double>(problem.train.total_rows));
  return problem;
}

struct ChosenMethod {
  MethodRegistry::Factory make;
};

/// The weights, the trace as CSV, the reason, the message, whether it is a failure, what auto
/// chose, and on rank 0 what to warn of.
using Ended =
    std::tuple<at::Tensor, std::string, std::string, std::string, bool, std::string, std::string>;

Ended run_method(const Problem& problem, const ChosenMethod& method, const Settings& stop,
                 std::int64_t observe_every, bool weighs_penalty, const std::string& topology,
                 const py::object& on_row, const py::object& interrupted) {
  const bool watched = !on_row.is_none();
  const py::gil_scoped_release release;
  const FullPrecision precision;
  RunOptions options{.stop = options_from<StopOptions>(stop),
                     .observe_every = observe_every,
                     .keeps_workers = false,
                     .weighs_penalty = weighs_penalty,
                     .topology = topology};
  options.interrupted = [&] { return in_python([&] { return interrupted().cast<bool>(); }); };
  Binding binding(problem.model->trainable());
  options.stop_when = [&](const Snapshot& now) {
    if (!watched) {
      return false;
    }
    const Binding::Hold iterate(binding, now.state.w.clone());
    return in_python(
        [&] { return on_row(trace_header(now.row) + trace_line(now.row)).cast<bool>(); });
  };
  const RunSummary summary = run(problem, method.make, options);

  Transport& transport = *problem.transport;
  const at::Tensor w = (transport.rank() == 0 ? summary.last.state.w : problem.start).clone();
  transport.broadcast(w);
  std::string lines = trace_header(summary.last.row);
  for (const TraceRow& row : summary.trace) {
    lines += trace_line(row);
  }
  lines = gather_texts(transport, lines)[0];
  return {w,
          lines,
          gather_texts(transport, summary.ending.name())[0],
          gather_texts(transport, summary.ending.message)[0],
          is_failure(summary.ending.reason),
          gather_texts(transport, Auto::chosen(summary.last.state))[0],
          summary.caveat};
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
  py::class_<Problem>(module, "Problem", py::module_local())
      .def(py::init(&problem_from))
      .def(py::init(&problem_of_terms))
      .def_readonly("notes", &Problem::notes)
      .def_readonly("l2", &Problem::l2)
      .def_property_readonly("derivatives", &Problem::derivative_path)
      .def(
          "check",
          [](const Problem& problem) {
            const FullPrecision precision;
            return check_derivatives(problem);
          },
          Release())
      .def(
          "vet",
          [](Problem& problem, const ChosenMethod& method) {
            const FullPrecision precision;
            vet_derivatives(problem, {method.make});
          },
          Release())
      .def(
          "standard_errors",
          [](const Problem& problem, const at::Tensor& w) {
            const FullPrecision precision;
            StandardErrors errors = standard_errors(problem, w);
            return std::tuple(errors.values, errors.caveats, errors.objective);
          },
          Release())
      .def("run", run_method);
}

}  // namespace dingo::python
