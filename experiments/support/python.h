#pragma once

#include <string>
#include <vector>

namespace dingo {

/// Runs share/dingo/PROGRAM/main.py, with no shell, and returns its exit status: 0, 1 or 2. The
/// Python is $DINGO_PYTHON, else the one that the build chose, else python3.
int run_python(const std::string& program, const std::vector<std::string>& arguments);

}  // namespace dingo
