#pragma once

#include <string>

namespace dingo {

/// The CPU's model, or "unknown".
std::string processor_name();

}  // namespace dingo
