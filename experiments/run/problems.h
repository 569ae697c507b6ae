#pragma once

#include <cstdint>

#include "dingo/placement/world.h"
#include "experiments/config/setup.h"
#include "experiments/results/summary.h"

namespace dingo {

/// Makes this process use the setup's threads and timeout. If it gives no threads and `threads` is
/// 0, the process has its share of the cores. Collective.
void adopt_resources(const Setup& setup, World& world, std::int64_t threads = 0);

/// This rank's part of the setup's problem. `vetted` is as in Blueprint. Collective.
Problem build_problem(const Setup& setup, std::int64_t seed, const Dataset& data, World& world,
                      bool vetted = true);

ProblemFacts facts_of(const Setup& setup, const Problem& problem, const Dataset& data);

/// Gives the setup's config the defaults that depend on the data and the machine.
void fill_in(Setup& setup, const ProblemFacts& facts);

std::vector<Metric> metrics_for(const Setup& setup, const Problem& problem);

}  // namespace dingo
