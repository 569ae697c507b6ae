#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/problem/box.h"

namespace dingo {

/// Whether a method can go on after a step between two points, with the gradient `g` at the second.
/// It must be finite, except in a weight that it presses against a wall, as under a root. Such a
/// wall holds a weight for good, so the weight must have been next to it already.
bool can_go_on(const Box& box, const at::Tensor& from, const at::Tensor& to, const at::Tensor& g);

}  // namespace dingo
