#include "dingo/run/errors/curvature.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/derivatives/derivatives.h"
#include "dingo/problem/linearisation.h"
#include "dingo/solvers/numbers.h"
#include "dingo/solvers/quadratic.h"
#include "dingo/solvers/vector_ops.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

at::Tensor triangle_of(const at::Tensor& rows) {
  return std::get<0>(at::geqrf(rows)).narrow(0, 0, rows.size(1)).triu();
}

/// R^-1, scaled and put in the free weights' rows. Undefined if its norm is beyond `most`.
at::Tensor inverted(const at::Tensor& upper, const at::Tensor& scaling, const at::Tensor& free,
                    double most) {
  const at::Tensor inverse =
      at::linalg_solve_triangular(upper, at::eye(upper.size(0), upper.options()), /*upper=*/true);
  at::Tensor v = fixed_direction(scaling, 0);
  for (int step = 0; step < 4; ++step) {
    v = inverse.mv(inverse.t().mv(v / dingo::norm(v)));
  }
  if (!(dingo::norm(v) < most * most)) {
    return {};
  }
  return inverse.new_zeros({free.numel(), upper.size(0)})
      .index_put_({free > 0}, inverse * scaling.unsqueeze(1));
}

}  // namespace

std::vector<TermSquares> squares_at(const at::Tensor& w, const Problem& problem,
                                    const Evidence& evidence) {
  const std::size_t terms = evidence.terms.size();
  std::vector<GramSum> grams(terms, GramSum(GramForm::triangle, w));
  const at::Tensor own = at::zeros({static_cast<std::int64_t>(terms), 3}, at::kDouble);
  on_all_ranks(*problem.transport, [&] {
    Linearisation(problem, GramForm::triangle)
        .for_each_piece(w, [&](const Linearisation::Part& part) {
          own[static_cast<std::int64_t>(part.term)] +=
              at::tensor({dingo::dot(part.r, part.r), part.count(), part.constant}, at::kDouble);
          grams[part.term].add(part.jacobian, 1);
        });
  });
  const at::Tensor totals = summed_over_ranks(problem, own);
  std::vector<TermSquares> all;
  for (const std::size_t term : evidence.data) {
    std::vector<at::Tensor> of_ranks;
    for (const std::vector<double>& packed :
         gather_numbers(*problem.transport, to_numbers(grams[term].packed()))) {
      of_ranks.push_back(
          GramSum::unpacked(at::tensor(packed, at::kDouble), GramForm::triangle, w.numel()));
    }
    const std::vector<double> total = to_numbers(totals[static_cast<std::int64_t>(term)]);
    all.push_back({term, of_ranks.size() > 1 ? triangle_of(at::cat(of_ranks)) : of_ranks[0],
                   total[0], total[1], total[2]});
  }
  return all;
}

InverseRoot root_from_factor(const at::Tensor& f, const at::Tensor& free, double epsilon) {
  const at::Tensor diagonal = f.square().sum(0);
  const at::Tensor places = free.nonzero().flatten();
  const at::Tensor scaling = diagonal.index_select(0, places).rsqrt();
  return {inverted(triangle_of(f.index_select(1, places) * scaling), scaling, free,
                   1 / (100 * epsilon)),
          diagonal};
}

InverseRoot root_from_matrix(const at::Tensor& h, const at::Tensor& free, double epsilon) {
  const at::Tensor places = free.nonzero().flatten();
  const at::Tensor part = h.index_select(0, places).index_select(1, places);
  const at::Tensor scaling = unit_scaling(part);
  const auto [upper, failure] =
      at::linalg_cholesky_ex(part * scaling * scaling.unsqueeze(1), /*upper=*/true);
  return {failure.item<int>() == 0 ? inverted(upper, scaling, free, 1 / std::sqrt(64 * epsilon))
                                   : at::Tensor(),
          h.diagonal().clone()};
}

}  // namespace dingo
