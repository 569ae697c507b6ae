#pragma once

#include <string>
#include <vector>

namespace dingo {

/// Runs share/dingo/PROGRAM/main.py, with no shell, and returns its exit status: 0, 1 or 2. The
/// Python is $DINGO_PYTHON, else the one that the build chose, else python3.
int run_python(const std::string& program, const std::vector<std::string>& arguments);

/// That Python's version and place.
std::string python_version();

/// Whether this installation has dingo_optim.
bool has_python_package();
/// Throws InputError if not, naming what needs it.
void require_python_package(const std::string& user = "a model or method named 'python'");
/// Replaces this process by the same command within Python. Call it before MPI starts.
[[noreturn]] void continue_in_python(const std::vector<std::string>& words);

}  // namespace dingo
