// An active-set method. Newton steps within one face fix the weights that meet a wall, until a step
// is whole. Only then are weights released again, so no face is visited twice.

#include "dingo/problem/box_step.h"

#include <ATen/ATen.h>

#include <algorithm>

#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// Goes along `p` within the face, and updates the model's smooth `gradient`. True if no wall was
/// in the way.
bool advance(Quadratic& b, const Face& face, const at::Tensor& p, const at::Tensor& gradient,
             BoxStep& step) {
  const at::Tensor room = face.room(step.point, p);
  const auto first = room.min().item<double>();
  if (first == 0) {
    step.free = step.free * (room > 0);
    return false;
  }
  // A longer step that bends along the walls fixes many weights at once, if it serves.
  for (double size = 1;; size = size > 0.05 ? std::max(size / 4, first) : first) {
    const at::Tensor stopped = room <= size;
    const at::Tensor walls = at::where(p > 0, face.upper, face.lower);
    const at::Tensor point = at::where(stopped, walls, face.project(step.point.add(p, size)));
    const at::Tensor moved = point - step.point;
    const at::Tensor change = b.times(moved);
    const double linear = dingo::dot(gradient + face.slope, moved);
    const double fall = -linear - dingo::dot(moved, change) / 2;
    if (!(size > first) || (fall > 0 && fall >= -0.1 * linear)) {
      gradient.add_(change);
      step = {point, step.p + moved, step.fall + fall,
              first <= 1 ? step.free * ~stopped : step.free};
      return !(first <= 1);
    }
  }
}

}  // namespace

std::optional<BoxStep> box_step(Quadratic& b, const Box& box, const at::Tensor& w,
                                const at::Tensor& g, const at::Tensor& movable) {
  constexpr int most_solves = 100;
  if (!box.restricts()) {
    const at::Tensor p = b.solve(-g, {});
    return p.defined() ? std::optional<BoxStep>({w + p, p, -dingo::dot(g, p) / 2}) : std::nullopt;
  }
  BoxStep step{w.to(at::kDouble), at::zeros_like(g)};
  const at::Tensor gradient = g.clone();
  Face face;
  double earlier_fall = 0;
  bool whole = true;
  for (int solves = 0; solves < most_solves; ++solves) {
    if (whole) {
      face = box.face(step.point, gradient);
      const at::Tensor free = movable.defined() ? face.free * movable : face.free;
      if (solves > 0 && (free.equal(step.free) || step.fall <= (1 + 1e-6) * earlier_fall)) {
        break;
      }
      step.free = free;
      earlier_fall = step.fall;
    }
    const at::Tensor p = b.solve(-(gradient + face.slope), step.free);
    if (!p.defined()) {
      return std::nullopt;
    }
    whole = advance(b, face, p, gradient, step);
  }
  return step;
}

}  // namespace dingo
