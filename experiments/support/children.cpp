#include "experiments/support/children.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <system_error>

namespace dingo {
namespace {

constexpr int kNotRun = 127;  // As in a shell.

// A signal's handler reads these. A child's entry is 0 once its id may go to someone else.
std::array<std::atomic<pid_t>, Children::kMost> running{};
std::atomic<int> ending_signal = SIGKILL;
std::atomic<bool> stop_forwarded = false;

void signal_children(int number) {
  for (const pid_t child : running) {
    if (child != 0) {
      kill(child, number);
    }
  }
}

// mpirun passes SIGUSR1 on to the ranks, and kills them on SIGTERM. Only Ctrl-C insists, because
// `timeout` and batch systems may deliver one SIGTERM twice.
void forward_signal(int number) {
  const bool insist = stop_forwarded.exchange(true) && number == SIGINT;
  signal_children(insist ? ending_signal.load() : SIGUSR1);
}

}  // namespace

std::vector<char*> argv_of(std::vector<std::string>& command) {
  std::vector<char*> argv(command.size() + 1);
  std::ranges::transform(command, argv.begin(), [](std::string& word) { return word.data(); });
  return argv;
}

Children::Children(int fatal_signal) {
  ending_signal = fatal_signal;
  signal(SIGCHLD, SIG_DFL);  // If it is ignored, waitpid() gets no status.
}

Children::~Children() {
  signal_children(ending_signal);
  for (std::atomic<pid_t>& entry : running) {
    const pid_t child = entry.exchange(0);
    while (child != 0 && waitpid(child, nullptr, 0) < 0 && errno == EINTR) {
    }
  }
}

void Children::start(std::vector<std::string> command) {
  const std::vector<char*> argv = argv_of(command);
  std::fflush(nullptr);
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) {
    throw std::system_error(errno, std::generic_category(), "cannot start " + command[0]);
  }
  if (child == 0) {
    // In the terminal's process group mpirun would get Ctrl-C too, and kill the ranks unsaved.
    setsid();
    prctl(PR_SET_PDEATHSIG, ending_signal.load());
    signal(SIGTERM, SIG_DFL);
    const int nothing = open("/dev/null", O_RDONLY);
    if (getppid() == parent && nothing >= 0 && dup2(nothing, STDIN_FILENO) >= 0) {
      execvp(argv[0], argv.data());
    }
    _exit(kNotRun);
  }
  running.at(started_++) = child;
}

int Children::wait() {
  for (const int number : {SIGINT, SIGTERM, SIGUSR1, SIGHUP}) {
    if (signal(number, forward_signal) == SIG_IGN && number == SIGHUP) {
      signal(number, SIG_IGN);  // Under nohup.
    }
  }
  for (int left = started_; left > 0;) {
    int status = 0;
    const pid_t ended = waitpid(-1, &status, 0);
    if (ended < 0 && errno != EINTR) {
      throw std::system_error(errno, std::generic_category(), "cannot wait for the ranks");
    }
    if (auto* entry = std::ranges::find(running, ended, [](auto& id) { return id.load(); });
        entry != running.end()) {
      *entry = 0;
      --left;
      if (status != 0) {
        return status;
      }
    }
  }
  return 0;
}

}  // namespace dingo
