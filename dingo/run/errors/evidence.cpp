#include "dingo/run/errors/evidence.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/solvers/numbers.h"
#include "dingo/transport/gather.h"

namespace dingo {

at::Tensor summed_over_ranks(const Problem& problem, const at::Tensor& part) {
  const at::Tensor sum = part.to(problem.options.device).contiguous();
  sum_over_ranks(*problem.transport, sum);
  return sum.cpu();
}

Evidence::Evidence(const Problem& problem, const ErrorOptions& options,
                   std::vector<std::string>& caveats)
    : terms(summands_of(problem)) {
  const auto has_rows = [](const Summand& term) { return !term.whole && term.factor > 0; };
  const bool any_rows = std::ranges::any_of(terms, has_rows);
  for (std::size_t k = 0; k < terms.size(); ++k) {
    const Summand& term = terms[k];
    if (term.factor == 0 || (term.whole && any_rows)) {
      penalised = penalised || term.factor > 0;
      continue;
    }
    if (!term.coupling.empty() && term.residuals == 0 && options.kind != "likelihood") {
      throw InputError(
          "standard errors need a mean over rows, but " + term.coupling +
          ". If the loss is the whole negative log-likelihood, as a sum, set kind to likelihood");
    }
    data.push_back(k);
    squares = squares && term.residuals > 0;
    alike = alike && std::abs(term.factor / terms[data[0]].factor - 1) < 1e-9;
    rowless = rowless && (term.whole || !term.coupling.empty());
  }
  if (data.empty()) {
    throw InputError("standard errors need a term whose weight is not 0");
  }
  if (penalised || problem.l2 > 0 || problem.box.has_l1()) {
    caveats.push_back(text(
        problem.l2 > 0 ? "the l2 term"
        : penalised    ? "a Whole term"
                       : "the l1 term",
        " is part of the objective, so these are not the standard errors of an unpenalised fit",
        problem.l2 > 0 ? "; set l2 to 0" : ""));
    penalised = true;
  }

  const Shards& rows = terms[data[0]].rows;
  // A rank without rows has never seen the loss.
  const LossTraits traits = problem.model->loss_traits();
  const std::vector<double> known = std::ranges::max(gather_numbers(
      *problem.transport, {rows.mass(), traits.likelihood ? traits.likelihood_factor : 0,
                           problem.mean_weight / problem.loss_factor}));
  likelihood = known[1];
  given_scale = known[2];
  const at::Tensor given =
      rows.weights.defined() ? rows.weights * given_scale : at::ones({rows.rows()}, at::kDouble);
  const at::Tensor fractional = (given - given.round()).abs() > 1e-9 * given;
  const std::vector<double> sums = to_numbers(
      summed_over_ranks(problem, at::stack({given.gt(0).sum(at::kDouble), given.sum(),
                                            given.square().sum(), fractional.sum(at::kDouble)})));
  kept_rows = sums[0];
  total_weight = sums[1];
  equal_weights = sums[2] * kept_rows <= (1 + 1e-9) * total_weight * total_weight;
  whole_weights = sums[3] == 0;
}

void Evidence::read_weights(const ErrorOptions& options, bool of_squares,
                            std::vector<std::string>& caveats) {
  counts = options.counts == "true";
  if (options.counts == "auto" && whole_weights && total_weight > (1 + 1e-9) * kept_rows) {
    counts = !of_squares;
    caveats.push_back(text("the rows' weights are whole numbers, and were taken as ",
                           counts ? "counts of repeated rows"
                                  : "relative precisions, and not as counts of repeated rows",
                           ". Say which they are with the option counts"));
  }
}

bool Evidence::observes(std::size_t term) const {
  return std::ranges::count(data, term) > 0;
}

}  // namespace dingo
