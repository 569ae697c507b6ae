#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>

#include "dingo/problem/box.h"
#include "dingo/run/state.h"

namespace dingo {

/// The latest steps s and changes y of the gradient, which a state keeps, and the inverse Hessian
/// that BFGS makes of them.
class CurvaturePairs {
 public:
  using Map = std::function<at::Tensor(const at::Tensor&)>;

  CurvaturePairs(State& state, std::int64_t memory) : state_(&state), memory_(memory) {}

  void add(const at::Tensor& s, const at::Tensor& y) const;
  void forget() const;
  /// -H^-1 g, by the two-loop recursion. The initial inverse Hessian is `solve`. If there is none
  /// or it fails, it is the multiple of `metric`, or of the identity, that suits the last pair.
  /// Only the face's free weights move, and only their parts of the pairs count.
  at::Tensor direction(const Face& face, const Map& solve, const Map& metric = nullptr) const;

 private:
  void erase(std::int64_t k) const;

  State* state_;
  std::int64_t memory_;
};

}  // namespace dingo
