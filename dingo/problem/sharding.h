#pragma once

#include <optional>
#include <vector>

#include "dingo/problem/problem.h"

// A rank's rows of a table, on the host. `classes` are the distinct training labels, in order.

namespace dingo {

Shards training_shards(const Table& train, const std::vector<double>& classes,
                       const Problem& problem);
std::optional<Shards> test_slice(const Table& test, const std::vector<double>& classes,
                                 const Problem& problem);

}  // namespace dingo
