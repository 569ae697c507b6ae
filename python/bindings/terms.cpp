#include "python/bindings/terms.h"

#include <map>
#include <utility>

#include "dingo/inspect/probes.h"
#include "dingo/problem/term_model.h"
#include "dingo/transport/gather.h"
#include "python/bindings/python_model.h"

namespace dingo::python {

namespace {

Term::Function term_function(const py::object& function) {
  return [held = hold(function)](const std::vector<at::Tensor>& rows) {
    return in_python([&] { return (*held)(rows).cast<at::Tensor>(); });
  };
}

}  // namespace

bool couples_rows(const py::object& values, std::int64_t count,
                  const std::vector<at::Tensor>& parameters, double tolerance) {
  const at::Tensor x = at::arange(count, at::kLong);
  TermModel model(std::make_shared<BareWeights>(*module_of(parameters)),
                  {.function = term_function(values), .rows = {x}});
  const py::gil_scoped_release release;
  const at::Tensor w = model.weights();
  return check_independence(model, x, x, w, mean_loss_at(model, x, x, w), tolerance * tolerance)
             .error > tolerance;
}

std::vector<Term> terms_from(const py::handle& list) {
  const std::map<std::string, Term::Kind> kinds{
      {"squares", Term::Kind::squares}, {"mean", Term::Kind::mean}, {"whole", Term::Kind::whole}};
  std::vector<Term> terms;
  for (const py::handle ready : list) {
    terms.push_back({kinds.at(ready.attr("kind").cast<std::string>()),
                     term_function(ready.attr("function")),
                     ready.attr("rows").cast<std::vector<at::Tensor>>(),
                     ready.attr("weight").cast<double>(), ready.attr("name").cast<std::string>(),
                     ready.attr("batch_rows").cast<std::vector<std::int64_t>>(),
                     ready.attr("checksum").cast<std::string>()});
  }
  return terms;
}

Problem configured_problem(const PythonProblemOptions& given, Blueprint blueprint) {
  ProblemOptions& options = blueprint.options;
  std::shared_ptr<PythonModel> model;
  std::vector<Term> terms;
  on_all_ranks(*blueprint.transport, [&] {
    try {
      in_python([&] {
        const py::tuple made =
            py::module_::import("dingo_optim._configured")
                .attr("configure_problem")(given.factory, given.arguments, given.dtype,
                                           options.device, options.seed);
        model = std::make_shared<PythonModel>(made[0], Targets::none);
        terms = terms_from(made[1]);
      });
    } catch (const PythonError& error) {
      throw InputError(text(given.factory, " fails: ", error.what()));
    }
  });
  options.dtype = model->weights().scalar_type();
  return assemble_problem({model, std::move(terms)}, blueprint);
}

}  // namespace dingo::python
