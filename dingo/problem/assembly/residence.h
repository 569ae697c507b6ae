#pragma once

#include <optional>

#include "dingo/problem/problem.h"

namespace dingo {

/// Moves the problem's rows from the host to its device, before any method's clock starts. Images
/// stay bytes where that saves memory. `free_bytes` is what the device has left, if that is known:
/// rows that do not fit are refused with InputError, and the memory budget is cut to what remains.
void settle_rows(Problem& problem, std::optional<double> free_bytes, bool integers = false);

}  // namespace dingo
