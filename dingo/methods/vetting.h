#pragma once

#include <vector>

#include "dingo/methods/method.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// Tests an autograd model's derivatives before a run. Wrong ones are added to the problem's notes.
/// Throws InputError if there is no second derivative and one of the methods needs it. Collective.
void vet_derivatives(Problem& problem, const std::vector<MethodRegistry::Factory>& methods);

}  // namespace dingo
