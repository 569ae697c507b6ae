#include "dingo/run/standard_errors.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/workers.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/linearisation.h"
#include "dingo/problem/penalty.h"
#include "dingo/solvers/quadratic.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

at::Tensor summed_over_ranks(const Problem& problem, const at::Tensor& part) {
  const at::Tensor sum = part.to(problem.options.device).contiguous();
  sum_over_ranks(*problem.transport, sum);
  return sum.cpu();
}

/// What the terms say of the data: either residuals, or a negative log-likelihood once the
/// objective is multiplied by `rows`. A Whole term beside others is a penalty.
struct Evidence {
  Evidence(const Problem& problem, std::vector<std::string>& caveats) {
    std::vector<Summand> data = summands_of(problem);
    const auto is_penalty = [](const Summand& term) { return term.whole; };
    const bool penalised =
        !std::ranges::all_of(data, is_penalty) && std::erase_if(data, is_penalty) > 0;
    if (penalised || problem.l2 > 0 || problem.box.has_l1()) {
      caveats.push_back(text(
          problem.l2 > 0 ? "the l2 term"
          : penalised    ? "a Whole term"
                         : "the l1 term",
          " is part of the objective, so these are not the standard errors of an unpenalised fit",
          problem.l2 > 0 ? "; set l2 to 0" : ""));
    }
    const bool squares = std::ranges::count(data, 0, &Summand::residuals) == 0;
    rows = 1 / data[0].factor;
    bool likelihood = problem.model->loss_traits().likelihood;
    for (const Summand& term : data) {
      residuals += squares ? term.residuals : 0;
      likelihood = likelihood && term.residuals == 0 && std::abs(rows * term.factor - 1) < 1e-9;
    }
    if (!squares && !likelihood) {
      caveats.emplace_back(
          data.size() == 1 ? "the loss is neither a negative log-likelihood nor a sum of squares, "
                             "so its Hessian gives no standard errors"
                           : "the terms are not all squares, nor means that weigh every row alike, "
                             "so they are no one likelihood and give no standard errors");
    }
  }

  double residuals = 0;
  double rows = 0;
};

}  // namespace

StandardErrors standard_errors(const Problem& problem, const at::Tensor& w) {
  require_room_for_hessian(problem);
  for (const Summand& term : summands_of(problem)) {
    if (!term.coupling.empty() && term.residuals == 0) {
      throw InputError("standard errors need a mean over rows, but " + term.coupling);
    }
  }
  const at::Tensor point = w.to(problem.start.options(), false, /*copy=*/true);
  problem.transport->broadcast(point);
  StandardErrors errors{at::full({point.numel()}, NAN, at::kDouble), {}};
  const Evidence evidence(problem, errors.caveats);
  const bool squares = evidence.residuals > 0;

  Workers workers(problem);
  workers.move_to(point);
  const Message here = workers.value_and_gradient();
  const auto smooth =
      summed_over_ranks(problem, at::tensor(here.numbers, at::kDouble)).item<double>();
  errors.objective = smooth + problem.box.value(point);
  const Face face = problem.box.face(point, summed_over_ranks(problem, here[0]));
  // A convex closed form's Hessian is J'J already, and far quicker.
  const bool by_jacobian = squares && !(problem.closed_form() && problem.convex());
  at::Tensor h = summed_over_ranks(
      problem, by_jacobian
                   ? symmetric_from(Linearisation(problem, GramForm::matrix).expand(point).gram)
                   : workers.hessian_matrix());
  if (by_jacobian) {
    h.diagonal().add_(problem.penalised_part(at::ones_like(point)).cpu(), problem.l2);
  }
  h = within_face(h, face.free);

  const at::Tensor free = face.masked(at::ones_like(face.gradient));
  const auto d = free.sum().item<double>();
  if (d < static_cast<double>(point.numel())) {
    errors.caveats.push_back(text(static_cast<double>(point.numel()) - d,
                                  " of the weights are held at a bound or at 0, and have no "
                                  "standard errors; the others' take those for known"));
  }
  if (squares && evidence.residuals <= d) {
    errors.caveats.emplace_back("there are no more residuals than weights, and so no variance");
    return errors;
  }
  const double loss = smooth - Penalty(problem).value(point);
  const double variance = squares ? 2 * loss / (evidence.residuals - d) : 1 / evidence.rows;
  const at::Tensor s = unit_scaling(h);
  const auto [lower, failure] = at::linalg_cholesky_ex(h * s * s.unsqueeze(1));
  if (failure.item<int>() != 0 || !(lower.diagonal().min().item<double>() >
                                    std::sqrt(16 * rounding_unit(point.scalar_type())))) {
    errors.caveats.emplace_back(
        "the Hessian is singular or indefinite, so the data do not determine the weights; look for "
        "features that repeat others, or for a logit of every class where one should be fixed");
    return errors;
  }
  const at::Tensor inverse = at::cholesky_inverse(lower);
  errors.values = ((inverse.diagonal() * variance).sqrt() * s).masked_fill_(free == 0, NAN);
  const at::Tensor g = face.gradient * s;
  if (inverse.mv(g).dot(g).item<double>() > 0.01 * variance && loss > 0) {
    errors.caveats.emplace_back("the weights are over a tenth of a standard error from a minimum");
  }
  return errors;
}

}  // namespace dingo
