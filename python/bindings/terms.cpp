#include "python/bindings/terms.h"

#include <map>
#include <utility>

#include "dingo/transport/gather.h"
#include "python/bindings/python_model.h"

namespace dingo::python {

std::vector<Term> terms_from(const py::handle& list) {
  const std::map<std::string, Term::Kind> kinds{
      {"squares", Term::Kind::squares}, {"mean", Term::Kind::mean}, {"whole", Term::Kind::whole}};
  std::vector<Term> terms;
  for (const py::handle ready : list) {
    const auto function = [held =
                               hold(ready.attr("function"))](const std::vector<at::Tensor>& rows) {
      return in_python([&] { return (*held)(rows).cast<at::Tensor>(); });
    };
    terms.push_back({kinds.at(ready.attr("kind").cast<std::string>()), function,
                     ready.attr("rows").cast<std::vector<at::Tensor>>(),
                     ready.attr("weight").cast<double>(), ready.attr("name").cast<std::string>(),
                     ready.attr("batch_rows").cast<std::vector<std::int64_t>>(),
                     ready.attr("checksum").cast<std::string>()});
  }
  return terms;
}

Problem configured_problem(const PythonProblemOptions& given, ProblemOptions options,
                           std::shared_ptr<Transport> transport) {
  std::shared_ptr<PythonModel> model;
  std::vector<Term> terms;
  on_all_ranks(*transport, [&] {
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
  return make_problem(model, std::move(terms), options, std::move(transport));
}

}  // namespace dingo::python
