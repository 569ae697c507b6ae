#pragma once

#include <string>

#include "dingo/problem/problem.h"

namespace dingo {

/// Names a row of this rank whose loss or gradient is not finite at the start; empty if none is.
std::string first_broken_row(const Problem& problem);

}  // namespace dingo
