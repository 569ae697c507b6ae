#pragma once

#include "experiments/config/setup.h"

namespace dingo {

/// Throws InputError if a method, a metric or a column that the setup names does not suit its
/// problem. Collective.
void vet_setup(const Setup& setup, const Problem& problem, const std::vector<Metric>& metrics);

}  // namespace dingo
