#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/problem/problem.h"

namespace dingo {

/// Prepares the problem's model, and fills in all that follows from its weights: the start, what
/// the penalties cover, and the box.
void adopt_weights(Problem& problem);

/// Makes `w` the start and the model's weights. Beyond the bounds it is projected, with a note.
void start_from(Problem& problem, const at::Tensor& w);
bool is_about_start(const std::string& note);

}  // namespace dingo
