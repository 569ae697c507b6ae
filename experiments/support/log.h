#pragma once

#include <string>

// Messages on standard error. Standard output is for progress and results.

namespace dingo {

void log_warning(const std::string& message);
void log_error(const std::string& message);

}  // namespace dingo
