#include "dingo/methods/standard_errors.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/cluster/workers.h"
#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/methods/symmetric.h"
#include "dingo/models/with_offset.h"
#include "dingo/problem/penalty.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

at::Tensor summed_over_ranks(const Problem& problem, const at::Tensor& part) {
  const at::Tensor sum = part.to(problem.options.device).contiguous();
  sum_over_ranks(*problem.transport, sum);
  return sum.cpu();
}

/// This rank's targets as the model at `w` would predict them, if its loss is the same multiple of
/// the squared residuals on every few rows. Otherwise undefined.
at::Tensor fitted_targets(const Problem& problem, const at::Tensor& w, bool offset) {
  const Shards& train = problem.train;
  if (problem.model->targets() != Targets::numbers) {
    return {};
  }
  if (!train.has_mass()) {
    return train.targets;
  }
  Binding binding(problem.model->trainable());
  const Binding::Hold bound(binding, w);
  const at::AutoGradMode graph(true);
  const StoredRows stored(train, w.scalar_type(), false);
  const std::int64_t height = std::clamp<std::int64_t>(train.rows() / 4, 1, 4096);
  at::Tensor fitted = train.targets.clone();
  double multiple = NAN;
  for (std::int64_t begin = 0; begin < train.rows(); begin += height) {
    const RowBlock block = stored.range(begin, std::min(height, train.rows() - begin));
    const at::Tensor x = in_natural_shape(block.x, train.shape);
    const at::Tensor part = fitted.narrow(0, begin, x.size(0)).view({x.size(0), -1});
    const at::Tensor y = offset ? part.slice(1, 0, -1) : part;
    const at::Tensor output = problem.model->forward(x);
    if (!output.defined() || output.numel() != y.numel()) {
      return {};
    }
    const at::Tensor mean = output.detach().reshape_as(y) + (offset ? part.slice(1, -1) : y * 0);
    const double ratio = summed_loss(*problem.model, x, block.targets).item<double>() /
                         (mean - y).square().sum(at::kDouble).item<double>();
    multiple = std::isnan(multiple) ? ratio : multiple;
    if (std::isinf(ratio) ||
        std::abs(ratio - multiple) > 1e3 * rounding_unit(at::kFloat) * std::abs(multiple)) {
      return {};
    }
    y.copy_(mean);
  }
  return fitted;
}

at::Tensor hessian_with_targets(Problem problem, const at::Tensor& targets, const at::Tensor& w) {
  problem.train.targets = targets;
  Workers workers(problem);
  workers.move_to(w);
  return workers.hessian_matrix();
}

}  // namespace

StandardErrors standard_errors(const Problem& problem, const at::Tensor& w) {
  require_room_for_hessian(problem);
  if (!problem.coupling.empty()) {
    throw InputError("standard errors need a mean over rows, but " + problem.coupling);
  }
  const at::Tensor point = w.to(problem.start.options(), false, /*copy=*/true);
  problem.transport->broadcast(point);
  const auto d = static_cast<double>(point.numel());
  const auto n = static_cast<double>(problem.train.total_rows);

  Workers workers(problem);
  workers.move_to(point);
  const Message here = workers.value_and_gradient();
  const bool offset = dynamic_cast<const WithOffset*>(problem.model.get()) != nullptr;
  const at::Tensor fitted = fitted_targets(problem, point, offset);
  const at::Tensor sums = summed_over_ranks(
      problem, at::tensor({here.numbers[0], fitted.defined() ? 0.0 : 1.0}, at::kDouble));
  StandardErrors errors{at::full({point.numel()}, NAN, at::kDouble), {}, sums[0].item<double>()};
  const bool squares = sums[1].item<double>() == 0;

  // Where the residuals are zero, the Hessian of their squares is a multiple of J'J.
  const at::Tensor h = summed_over_ranks(
      problem, squares ? hessian_with_targets(problem, fitted, point) : workers.hessian_matrix());
  const at::Tensor g = summed_over_ranks(problem, here[0]);
  const double residuals = n * static_cast<double>(problem.train.targets[0].numel() - offset);
  const double loss = errors.objective - Penalty(problem).value(point);
  const double variance = squares ? 2 * loss / (residuals - d) : 1 / n;

  if (problem.l2 > 0) {
    errors.caveats.emplace_back(
        "the l2 term is part of the Hessian, so these are not the standard errors of an "
        "unpenalised fit; set l2 to 0");
  }
  if (!squares && !problem.model->loss_traits().likelihood) {
    errors.caveats.emplace_back(
        "the loss is neither a negative log-likelihood nor a sum of squares, so its Hessian gives "
        "no standard errors");
  }
  if (squares && residuals <= d) {
    errors.caveats.emplace_back("there are no more residuals than weights, and so no variance");
    return errors;
  }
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
  errors.values = (inverse.diagonal() * variance).sqrt() * s;
  if (inverse.mv(g * s).dot(g * s).item<double>() > 0.01 * variance && loss > 0) {
    errors.caveats.emplace_back("the weights are over a tenth of a standard error from a minimum");
  }
  return errors;
}

}  // namespace dingo
