#include "dingo/methods/parts/newton_model.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/triangles.h"
#include "dingo/problem/box_step.h"
#include "dingo/solvers/numbers.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

// Where rounding could have made H singular, a shift of that size keeps steps out of its null
// space.
FactoredHessian::FactoredHessian(const at::Tensor& triangle, const Face& face, double f,
                                 double epsilon)
    : triangle(triangle), free(face.free), h(within_face(symmetric_from(triangle), free)) {
  // Where a loss is saturated, the curvature says nothing of a weight's scale. So the diagonal
  // counts as large enough that no weight alone promises a fall of over 50 |f|.
  const at::Tensor least = face.gradient.square().div_(100 * std::abs(f)).nan_to_num_(0, 0, 0);
  const at::Tensor diagonal = h.diagonal().abs();
  saturated = least.gt(diagonal).any().item<bool>();
  s = unit_scaling(saturated ? at::maximum(diagonal, least).expand_as(h) : h);
  h.mul_(s).mul_(s.unsqueeze(1));
  for (const double shift : {0.0, 16 * epsilon + 1e-12}) {
    if (shift > 0) {
      h.diagonal().add_(shift);
    }
    const auto [lower, failure] = at::linalg_cholesky_ex(h.t());
    if (failure.item<int>() == 0 &&
        (shift > 0 || std::ranges::min(to_numbers(lower.diagonal())) > std::sqrt(64 * epsilon))) {
      lower_ = lower;
      singular = shift > 0;
      return;
    }
  }
}

at::Tensor FactoredHessian::solve(const at::Tensor& b) const {
  const at::Tensor half = at::linalg_solve_triangular(lower_, b.unsqueeze(1), /*upper=*/false);
  return at::linalg_solve_triangular(lower_.t(), half, /*upper=*/true).flatten();
}

CubicModel::Minimum FactoredHessian::whole_step(const at::Tensor& g) const {
  if (!definite()) {
    return {};
  }
  const at::Tensor slope = g * s;
  const at::Tensor c = solve(-slope);
  return {c, dingo::norm(c), -dingo::dot(c, slope) / 2};
}

Proposal NewtonModel::cubic_step(double& sigma) {
  if (!cubic_) {
    const at::Tensor slope = face_->gradient * hessian_->s;
    cubic_.emplace(slope, hessian_->h);
    const double cube = std::pow(whole.length, 3);
    const double size = std::abs(state_->numbers.at("f")) + dingo::dot(slope, slope);
    const bool credible = cube > 0 && whole.fall < 1e6 * size;
    sigma = sigma > 1e-99 ? sigma : credible ? 0.1 * whole.fall / cube : 0.1 / std::sqrt(size);
  }
  const CubicModel::Minimum step = cubic_->minimum(sigma);
  return within_box(step, sigma * step.length);
}

// If a wall is in the way, the step becomes the minimum within the box of the model with that
// shift.
Proposal NewtonModel::within_box(CubicModel::Minimum step, double shift) const {
  const at::Tensor& w = state_->w;
  const at::Tensor& s = hessian_->s;
  at::Tensor point = w + face_->masked(step.c * s);
  if (box_->restricts() && !face_->project(point).equal(point)) {
    shift *= 1.01;  // A cubic step's own may leave the matrix singular.
    const auto matrix = matrix_quadratic(hessian_->h / s / s.unsqueeze(1), shift / s.square());
    const std::optional<BoxStep> found =
        box_step(*matrix, *box_, w, state_->tensors.at("g"), hessian_->free);
    point = found ? found->point : face_->project(point);
    if (found) {
      step.c = found->p / s;
      step.length = dingo::norm(step.c);
      step.fall = found->fall + shift * step.length * step.length / 2;
    }
  }
  return {point.to(w.options()), step.c * s, step.fall, step.length};
}

}  // namespace dingo
