#pragma once

#include <ATen/core/Tensor.h>

#include <optional>

#include "dingo/methods/parts/trust.h"
#include "dingo/problem/box.h"
#include "dingo/solvers/subspace.h"

namespace dingo {

/// H in the variables c = p / s, in which it has a unit diagonal. Only the free
/// weights count.
class FactoredHessian {
 public:
  FactoredHessian(const at::Tensor& triangle, const Face& face, double f, double epsilon);

  bool definite() const { return lower_.defined(); }
  /// h^-1 b, if it is.
  at::Tensor solve(const at::Tensor& b) const;
  /// What a whole step from a point with the gradient `g` would be, and would lower f by. Empty
  /// unless it is definite.
  CubicModel::Minimum whole_step(const at::Tensor& g) const;

  at::Tensor triangle;
  at::Tensor free;
  at::Tensor h;
  at::Tensor s;
  bool singular = false;
  bool saturated = false;  ///< Whether some weight has a slope, but next to no curvature.

 private:
  at::Tensor lower_;
};

/// The steps that a Hessian recommends from the state's `w`, `f` and `g`, within the box.
class NewtonModel {
 public:
  NewtonModel(const FactoredHessian& hessian, const Box& box, const Face& face, const State& state)
      : whole(hessian.whole_step(face.gradient)),
        hessian_(&hessian),
        box_(&box),
        face_(&face),
        state_(&state) {}

  Proposal whole_step() const { return within_box(whole, 0); }
  /// It gives sigma a value if that is nearly 0, as it is while steps are whole.
  Proposal cubic_step(double& sigma);

  const CubicModel::Minimum whole;

 private:
  Proposal within_box(CubicModel::Minimum step, double shift) const;

  const FactoredHessian* hessian_;
  const Box* box_;
  const Face* face_;
  const State* state_;
  std::optional<CubicModel> cubic_;
};

}  // namespace dingo
