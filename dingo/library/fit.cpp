#include "dingo/library/fit.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/library/in_process.h"
#include "dingo/placement/precision.h"
#include "dingo/problem/term_model.h"

namespace dingo {

Term squares_term(Term::Function residuals, std::vector<at::Tensor> rows, double weight) {
  return {Term::Kind::squares, std::move(residuals), std::move(rows), weight};
}

Term mean_term(Term::Function values, std::vector<at::Tensor> rows, double weight) {
  return {Term::Kind::mean, std::move(values), std::move(rows), weight};
}

Term whole_term(std::function<at::Tensor()> value, double weight) {
  const auto function = [value = std::move(value)](const std::vector<at::Tensor>&) {
    return value();
  };
  return {Term::Kind::whole, function, {}, weight};
}

Fit fit(const std::shared_ptr<torch::nn::Module>& module, std::vector<Term> terms,
        const FitOptions& options) {
  const FullPrecision precision;
  const Problem problem =
      assemble_problem({module, std::move(terms)}, blueprint_of(BareWeights(*module), options));
  Fit result{run_in_process(problem, options), nullptr};
  result.standard_errors_with = [problem, w = result.last.state.w](const ErrorOptions& known) {
    const FullPrecision later;
    return dingo::standard_errors(problem, w, known);
  };
  result.standard_errors = std::bind_front(result.standard_errors_with, ErrorOptions());
  return result;
}

Fit fit(const std::vector<at::Tensor>& weights, std::vector<Term> terms,
        const FitOptions& options) {
  return fit(module_of(weights), std::move(terms), options);
}

}  // namespace dingo
