#include "experiments/support/installation.h"

namespace dingo {
namespace {

std::filesystem::path given_command_path;

}  // namespace

std::filesystem::path command_path() {
  return given_command_path.empty() ? std::filesystem::read_symlink("/proc/self/exe")
                                    : given_command_path;
}

void set_command_path(const std::filesystem::path& path) {
  given_command_path = path;
}

}  // namespace dingo
