#pragma once

#include <string>
#include <vector>

namespace dingo {

/// Runs share/dingo/PROGRAM/main.py, with no shell, and returns its exit status: 0, 1 or 2. The
/// Python is $DINGO_PYTHON, else the one that the build chose, else python3.
int run_python(const std::string& program, const std::vector<std::string>& arguments);

/// Throws InputError if this installation lacks dingo_optim.
void require_python_package();
/// Replaces this process by the same command within Python. Call it before MPI starts.
[[noreturn]] void continue_in_python(const std::vector<std::string>& words);

}  // namespace dingo
