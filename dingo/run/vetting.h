#pragma once

#include <string>
#include <utility>
#include <vector>

#include "dingo/run/run.h"

namespace dingo {

/// Throws InputError if the problem has no second derivative and the method needs it. Collective.
void require_derivatives(const Problem& problem, const MethodRegistry::Factory& method);

/// Constructs the method, and opens the cluster's link for it. Throws InputError if it cannot
/// handle the problem's box, or the link's options.
std::shared_ptr<Method> suitable_method(const MethodRegistry::Factory& make, Cluster& cluster,
                                        const LinkOptions& link);

struct NamedMethod {
  std::string name;
  MethodRegistry::Factory make;
  LinkOptions link;
};

/// Constructs each method, so that one that cannot run is refused before any has. Returns
/// their own columns. Collective.
std::vector<std::string> vet_methods(const Problem& problem,
                                     const std::vector<NamedMethod>& methods);

/// What `minimize` and `fit` do in any language: vets the method, runs it, and leaves the last
/// iterate in every rank's model unless the run diverged. Collective.
RunSummary train(const Problem& problem, const MethodRegistry::Factory& method, RunOptions options);

}  // namespace dingo
