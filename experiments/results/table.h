#pragma once

#include <string>
#include <vector>

#include "experiments/results/outcome.h"

namespace dingo {

/// Cells in columns that line up, with two spaces between them.
std::string aligned(const std::vector<std::vector<std::string>>& rows);

/// How each run did and why it stopped.
std::string outcome_table(const std::vector<Outcome>& outcomes);

}  // namespace dingo
