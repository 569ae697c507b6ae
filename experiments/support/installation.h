#pragma once

#include <filesystem>

namespace dingo {

/// The program that starts this command again, with `share` and `python` beside its `bin`.
std::filesystem::path command_path();
/// For when the command runs within Python.
void set_command_path(const std::filesystem::path& path);

}  // namespace dingo
