#pragma once

#include <string>
#include <utility>
#include <vector>

#include "dingo/methods/method.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// Tests an autograd model's derivatives before a run. Wrong ones are added to the problem's notes.
/// Throws InputError if there is no second derivative and one of the methods needs it. Collective.
void vet_derivatives(Problem& problem, const std::vector<MethodRegistry::Factory>& methods);

/// Constructs the method. Throws InputError if it cannot handle the problem's box.
std::shared_ptr<Method> suitable_method(const MethodRegistry::Factory& make, Cluster& cluster);

using NamedMethod = std::pair<std::string, MethodRegistry::Factory>;

/// Constructs each method, so that one that cannot run is refused before any has. Returns
/// their own columns.
std::vector<std::string> vet_methods(const Problem& problem,
                                     const std::vector<NamedMethod>& methods);

}  // namespace dingo
