#include "experiments/support/python.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "dingo/core/error.h"
#include "experiments/support/children.h"
#include "experiments/support/installation.h"
#include "experiments/support/log.h"

namespace dingo {

namespace {

std::string python_program() {
  const char* chosen = std::getenv("DINGO_PYTHON");
  return chosen != nullptr ? chosen : access(DINGO_PYTHON, X_OK) == 0 ? DINGO_PYTHON : "python3";
}

void put_first(const char* variable, const std::string& path) {
  const char* others = std::getenv(variable);
  setenv(variable, (path + (others != nullptr && *others != 0 ? text(":", others) : "")).c_str(),
         /*replace=*/1);
}

/// A place in the installation, whose `bin` holds the command.
std::filesystem::path installed(const std::string& name) {
  return command_path().parent_path().parent_path() / name;
}

}  // namespace

bool has_python_package() {
  // A wheel holds the whole installation within the package.
  return std::filesystem::exists(installed("python/dingo_optim")) ||
         std::filesystem::exists(installed("__init__.py"));
}

void require_python_package(const std::string& user) {
  if (!has_python_package()) {
    throw InputError(
        user +
        " needs the Python package dingo_optim, and this "
        "installation is C++ only. Run `pip install .` in DINGO's source folder and use the dingo "
        "command that it installs, or build against a torch wheel with Python's headers (apt-get "
        "install python3-dev)");
  }
}

std::string python_version() {
  std::vector<std::string> command{python_program(), "--version"};
  std::array<int, 2> ends{};
  if (pipe(ends.data()) != 0) {
    return command[0];
  }
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, command[0].c_str(), &actions, nullptr, argv_of(command).data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  std::array<char, 64> printed{};
  if (error == 0) {
    waitpid(child, nullptr, 0);
  }
  const bool answered = read(ends[0], printed.data(), printed.size() - 1) > 0;
  close(ends[0]);
  const std::string line = printed.data();
  return text(answered ? line.substr(0, line.find('\n')) : "none that runs", " at ", command[0]);
}

void continue_in_python(const std::vector<std::string>& words) {
  require_python_package();
  put_first("PYTHONPATH", installed("python"));
  std::vector<std::string> command{python_program(), "-P", "-m", "dingo_optim"};
  command.insert(command.end(), words.begin(), words.end());
  std::fflush(nullptr);
  execvp(command[0].c_str(), argv_of(command).data());
  throw InputError(text("cannot run ", command[0], ": ", std::strerror(errno),
                        ". Set DINGO_PYTHON to a Python that has torch"));
}

int run_python(const std::string& program, const std::vector<std::string>& arguments) {
  std::vector<std::string> command{python_program(),
                                   installed("share/dingo") / program / "main.py"};
  command.insert(command.end(), arguments.begin(), arguments.end());
  std::vector<char*> argv = argv_of(command);

  put_first("PYTHONPATH", installed("python"));
  put_first("LD_LIBRARY_PATH", installed("lib"));
  setenv("DINGO_COMMAND", command_path().c_str(), /*replace=*/1);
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
