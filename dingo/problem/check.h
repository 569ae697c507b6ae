#pragma once

#include <vector>

#include "dingo/inspect/determinism.h"

namespace dingo {

struct Problem;

/// Tests the derivatives on a sample of this process's rows, in float64 if it can, and leaves the
/// model as it was. Checks that an earlier failure makes meaningless are left out.
std::vector<CheckResult> check_derivatives(const Problem& problem);

/// The name of the check that fails when LibTorch cannot differentiate the model twice.
inline constexpr const char* second_derivative_check = "second derivative";

/// Finite differences along one direction only. Returns the first failure, if there is one.
CheckResult check_quickly(const Problem& problem);

}  // namespace dingo
