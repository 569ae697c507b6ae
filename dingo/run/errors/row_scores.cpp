#include "dingo/run/errors/row_scores.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "dingo/core/random.h"
#include "dingo/derivatives/autograd/jacobian.h"
#include "dingo/problem/linearisation.h"

namespace dingo {
namespace {

/// `given` is the loss of each row, or their mean.
Scores scores_of(const Summand::Losses& given, const Summand& term, const Evidence& evidence) {
  const at::AutoGradMode graph(true);
  const bool by_row = given.values.numel() == given.rows;
  const at::Tensor values = by_row ? given.values.flatten() : given.sum().flatten();
  ResidualGraph parts({values}, term.model->trainable());
  at::Tensor gradients = values.requires_grad() ? parts.matrix_by_rows(true) : at::Tensor();
  gradients = (gradients.defined() ? gradients : parts.matrix_by_passes()).to(at::kDouble);
  at::Tensor factors = (gradients.ne(0).any(1) | values.ne(0)).to(at::kDouble);
  at::Tensor observations = factors * (by_row ? 1 : given.rows);
  if (given.weights.defined()) {
    const at::Tensor repeats = evidence.counts ? given.weights * evidence.given_scale
                                               : given.weights.gt(0).to(at::kDouble);
    factors = (factors * given.weights / repeats.sqrt()).nan_to_num_(0);
    observations = observations * repeats;
  }
  const double residuals =
      std::max(term.residuals / static_cast<double>(term.rows.total_rows), 1.0);
  return {gradients * (factors * term.factor).unsqueeze(1), factors.gt(0).sum().item<double>(),
          observations.sum().item<double>() * residuals};
}

void for_rows(const Summand& term, const Evidence& evidence, std::int64_t weights, Effort effort,
              const std::function<void(const Scores&)>& visit) {
  // In random order, so that a sample or a group is like the whole however the rows are sorted.
  std::vector<std::int64_t> rows(term.rows.rows());
  std::iota(rows.begin(), rows.end(), 0);
  const auto all = static_cast<double>(rows.size());
  const std::int64_t enough = std::clamp<std::int64_t>(std::llround(2e9 / std::pow(weights, 2)),
                                                       4 * weights, 4 * weights + 100000);
  if (!term.streamed) {
    Random(0, Draw::check, 0).shuffle(rows, std::ssize(rows));
    rows.resize(effort == Effort::check ? std::min(std::ssize(rows), enough) : std::ssize(rows));
  }
  const std::span<const std::int64_t> taken(rows);
  const double stands_for = all / static_cast<double>(rows.size());
  const bool by_row =
      term.streamed || rows.size() == 1 || term.losses(taken.first(2)).values.numel() == 2;
  const std::int64_t groups = effort == Effort::check ? 256 : 2048;
  const std::int64_t together = term.streamed ? 1
                                : by_row ? std::clamp<std::int64_t>(4'000'000 / weights, 32, 4096)
                                         : (std::ssize(rows) + groups - 1) / groups;
  for (std::int64_t begin = 0; begin < std::ssize(rows); begin += together) {
    const Scores scores =
        scores_of(term.losses(taken.subspan(begin, std::min(together, std::ssize(rows) - begin))),
                  term, evidence);
    visit(
        {scores.gradients * std::sqrt(stands_for), scores.units, scores.observations * stands_for});
  }
}

}  // namespace

void for_row_scores(const at::Tensor& w, const Problem& problem, const Evidence& evidence,
                    Effort effort, const std::function<void(const Scores&)>& visit) {
  const auto has_rows = [](const Summand& term) { return !term.whole && term.coupling.empty(); };
  bool by_residuals = false;
  for (const std::size_t k : evidence.data) {
    const Summand& term = evidence.terms[k];
    by_residuals = by_residuals || !has_rows(term);
    if (has_rows(term) && term.rows.rows() > 0 && term.rows.has_mass()) {
      Binding binding(problem.model->trainable());
      const Binding::Hold bound(binding, w);
      for_rows(term, evidence, w.numel(), effort, visit);
    }
  }
  if (by_residuals && evidence.squares) {
    Linearisation(problem, GramForm::triangle)
        .for_each_piece(w, [&](const Linearisation::Part& part) {
          if (const Summand& term = evidence.terms[part.term];
              evidence.observes(part.term) && !has_rows(term)) {
            const double count = part.count();
            visit({part.jacobian * (part.r * (2 * term.factor)).unsqueeze(1), count, count});
          }
        });
  }
}

}  // namespace dingo
