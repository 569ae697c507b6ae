#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace dingo {

/// Runs share/dingo/PROGRAM/main.py, with no shell, and returns its exit status: 0, 1 or 2. The
/// Python is $DINGO_PYTHON, else the one that the build chose, else python3.
int run_python(const std::string& program, const std::vector<std::string>& arguments);

/// Where dingo_optim is. Throws InputError if this installation lacks it.
std::filesystem::path python_package_folder();
/// Replaces this process by the same command within Python. Call it before MPI starts.
[[noreturn]] void continue_in_python(const std::vector<std::string>& words);

}  // namespace dingo
