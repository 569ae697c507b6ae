#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

// Bounds and the l1 term are one mechanism. Both put walls in each weight's way, the l1 term at 0,
// and between the walls the objective is smooth. The workers know nothing of either.

namespace dingo {

/// Limits on one parameter, or on all the weights if it has no name. Each side is undefined, or
/// broadcasts to the parameter's shape.
struct Bound {
  at::Tensor lower = {};
  at::Tensor upper = {};
  std::string parameter = {};
};

/// The smooth piece of the objective into which it falls from some point. With no walls at all,
/// only `gradient` is defined.
struct Face {
  at::Tensor gradient;  ///< The least subgradient, which is 0 only at a stationary point.
  /// 1 for each weight that may move, and 0 for one that the gradient presses against a wall.
  at::Tensor free = {};
  at::Tensor slope = {};  ///< Of the l1 term, within the face.
  at::Tensor lower = {};
  at::Tensor upper = {};

  at::Tensor masked(const at::Tensor& v) const { return free.defined() ? v * free : v; }
  /// The nearest point of the face. It lies exactly on any wall that `w` has passed.
  at::Tensor project(const at::Tensor& w) const;
  /// For each weight, the step along `p` from `w` at which it meets a wall.
  at::Tensor room(const at::Tensor& w, const at::Tensor& p) const;
};

/// A symmetric matrix with the identity's rows and columns wherever `free` is defined and 0.
at::Tensor within_face(const at::Tensor& matrix, const at::Tensor& free);

class Box {
 public:
  Box() = default;
  /// Each has a number for each weight; `l1` holds the factors of their absolute values.
  Box(const at::Tensor& lower, const at::Tensor& upper, const at::Tensor& l1);

  /// Whether there are any bounds or an l1 term.
  bool restricts() const { return !l1_.empty(); }
  bool has_l1() const;
  /// The l1 term.
  double value(const at::Tensor& w) const;
  /// The nearest point that keeps `margin` within the bounds, or else is midway between them.
  at::Tensor project(const at::Tensor& w, const at::Tensor& margin = {}) const;
  /// At a point within the bounds, where the smooth part has the gradient `g`. Its tensors are like
  /// `g`.
  Face face(const at::Tensor& w, const at::Tensor& g) const;

 private:
  std::vector<double> lower_;
  std::vector<double> upper_;
  std::vector<double> l1_;
};

}  // namespace dingo
