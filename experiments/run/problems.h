#pragma once

#include <cstdint>

#include "dingo/placement/world.h"
#include "experiments/config/setup.h"
#include "experiments/results/summary.h"

namespace dingo {

/// Makes this process use the setup's threads and timeout. Collective.
void adopt_resources(const Setup& setup, World& world);

/// This rank's part of the setup's problem. `vetted` is as in Blueprint. Collective.
Problem build_problem(const Setup& setup, std::int64_t seed, const Dataset& data, World& world,
                      bool vetted = true);

ProblemFacts facts_of(const Setup& setup, const Problem& problem, const Dataset& data);

}  // namespace dingo
