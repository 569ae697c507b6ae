#include "experiments/support/python.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "dingo/core/error.h"
#include "experiments/support/log.h"

namespace dingo {

int run_python(const std::string& program, const std::vector<std::string>& arguments) {
  const char* chosen = std::getenv("DINGO_PYTHON");
  const char* built_with = access(DINGO_PYTHON, X_OK) == 0 ? DINGO_PYTHON : "python3";
  const std::filesystem::path self = std::filesystem::read_symlink("/proc/self/exe");
  std::vector<std::string> command{
      chosen != nullptr ? chosen : built_with,
      self.parent_path().parent_path() / "share/dingo" / program / "main.py"};
  command.insert(command.end(), arguments.begin(), arguments.end());
  std::vector<char*> argv(command.size() + 1);
  std::ranges::transform(command, argv.begin(), [](std::string& word) { return word.data(); });

  setenv("DINGO_COMMAND", self.c_str(), /*replace=*/1);
  std::fflush(nullptr);
  pid_t child = 0;
  if (const int error = posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ)) {
    log_error(text("cannot run ", command[0], ": ", std::strerror(error),
                   ". Set DINGO_PYTHON to a Python that has matplotlib"));
    return 1;
  }
  int status = -1;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFEXITED(status) && WEXITSTATUS(status) <= 2 ? WEXITSTATUS(status) : 1;
}

}  // namespace dingo
