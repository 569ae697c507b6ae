#include "experiments/support/launch.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <charconv>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <string_view>
#include <system_error>
#include <utility>

#include "dingo/core/error.h"
#include "experiments/support/installation.h"

namespace dingo {
namespace {

constexpr const char* kTerminalVariable = "DINGO_OUTPUT_IS_TERMINAL";
constexpr int kMostLocalRanks = 1024;
constexpr int kMpirunNotRun = 127;

// Given through the environment, where the user's own values take precedence.
constexpr std::array<std::pair<const char*, const char*>, 7> kLocalMpiSettings{{
    // Local ranks need shared memory and loopback only: no network, no search for one, and no ssh.
    {"OMPI_MCA_pml", "ob1"},
    {"OMPI_MCA_btl", "self,vader"},
    {"OMPI_MCA_oob_tcp_if_include", "lo"},
    {"OMPI_MCA_plm_rsh_agent", "false"},
    // Containers often forbid one process to read another's memory.
    {"OMPI_MCA_btl_vader_single_copy_mechanism", "none"},
    // The ranks explain their own failures, and have no use for a pause before being killed.
    {"OMPI_MCA_orte_execute_quiet", "1"},
    {"OMPI_MCA_odls_base_sigkill_timeout", "0"},
}};

std::atomic<pid_t> mpirun_id = 0;
std::atomic<bool> stop_forwarded = false;

std::vector<std::string> mpirun_command(int count, const std::vector<std::string>& arguments) {
  if (std::ranges::find(arguments, ":") != arguments.end()) {
    throw InputError("mpirun would take the argument ':' to start another program; write './:'");
  }
  // Unless told, Open MPI binds each rank to one core, which starves its threads.
  std::vector<std::string> command{"mpirun", "--oversubscribe", "--bind-to", "none"};
  if (geteuid() == 0) {
    command.emplace_back("--allow-run-as-root");
  }
  command.insert(command.end(),
                 {"--host", text("localhost:", count), "-n", text(count), command_path().string()});
  command.insert(command.end(), arguments.begin(), arguments.end());
  return command;
}

pid_t spawn_mpirun(std::vector<std::string> command) {
  std::vector<char*> argv(command.size() + 1);
  std::ranges::transform(command, argv.begin(), [](std::string& word) { return word.data(); });
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) {
    throw std::system_error(errno, std::generic_category(), "cannot start mpirun");
  }
  if (child == 0) {
    // In the terminal's process group mpirun would get Ctrl-C too, and kill the ranks unsaved.
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    signal(SIGTERM, SIG_DFL);
    const int nothing = open("/dev/null", O_RDONLY);
    if (getppid() == parent && nothing >= 0 && dup2(nothing, STDIN_FILENO) >= 0) {
      execvp(argv[0], argv.data());
    }
    _exit(kMpirunNotRun);
  }
  return child;
}

// mpirun passes SIGUSR1 on to the ranks, and kills them on SIGTERM. Only Ctrl-C insists, because
// `timeout` and batch systems may deliver one SIGTERM twice.
void forward_to_mpirun(int number) {
  const bool insist = stop_forwarded.exchange(true) && number == SIGINT;
  kill(mpirun_id, insist ? SIGTERM : SIGUSR1);
}

// Returns mpirun's wait status.
int supervise_mpirun(pid_t mpirun) {
  mpirun_id = mpirun;
  constexpr std::array kSignals{SIGINT, SIGTERM, SIGUSR1, SIGHUP};
  for (const int number : kSignals) {
    if (signal(number, forward_to_mpirun) == SIG_IGN && number == SIGHUP) {
      signal(number, SIG_IGN);  // Under nohup.
    }
  }
  int status = 0;
  while (waitpid(mpirun, &status, 0) < 0) {
    if (errno != EINTR) {
      throw std::system_error(errno, std::generic_category(), "cannot wait for mpirun");
    }
  }
  for (const int number : kSignals) {
    signal(number, SIG_IGN);  // mpirun's process id may now go to someone else.
  }
  return status;
}

int job_exit_status(int wait_status) {
  constexpr int kSignalled = 128;  // mpirun adds this to the signal that ended a rank.
  if (WIFSIGNALED(wait_status)) {
    std::cerr << "error: mpirun was ended by signal " << WTERMSIG(wait_status) << '\n';
    return 1;
  }
  const int status = WEXITSTATUS(wait_status);
  if (status <= 2) {
    return status;
  }
  if (status == kMpirunNotRun) {
    std::cerr << "error: --nproc cannot run mpirun. Install Open MPI and put it on the PATH\n";
  } else if (status > kSignalled && status < kSignalled + NSIG) {
    std::cerr << "error: a rank was ended by signal " << status - kSignalled
              << ", so the job has stopped\n";
  } else {
    std::cerr << "error: mpirun failed with status " << status
              << ". Set OMPI_MCA_orte_execute_quiet=0 to see its messages\n";
  }
  return 1;
}

}  // namespace

int process_count(const std::string& nproc, const std::function<int()>& count_gpus) {
  if (nproc == "gpus") {
    const int gpus = count_gpus();
    if (gpus == 0) {
      throw InputError("--nproc gpus: no GPU is visible. Give a number of ranks instead");
    }
    return gpus;
  }
  int count = 0;
  const char* end = nproc.data() + nproc.size();
  if (std::from_chars(nproc.data(), end, count).ptr != end || count < 1 ||
      count > kMostLocalRanks) {
    throw InputError(text("--nproc must be 'gpus' or a whole number from 1 to ", kMostLocalRanks,
                          ", not '", nproc, "'"));
  }
  return count;
}

int launch(int count, const std::vector<std::string>& arguments) {
  std::vector<std::string> command = mpirun_command(count, arguments);
  for (const auto& [name, value] : kLocalMpiSettings) {
    setenv(name, value, /*replace=*/0);
  }
  setenv(kTerminalVariable, output_is_terminal(false) ? "1" : "0", /*replace=*/1);
  std::fflush(nullptr);
  signal(SIGCHLD, SIG_DFL);  // If it is ignored, waitpid() gets no status.
  return job_exit_status(supervise_mpirun(spawn_mpirun(std::move(command))));
}

bool output_is_terminal(bool launched) {
  if (!launched) {
    return isatty(STDOUT_FILENO) != 0;
  }
  const char* told = std::getenv(kTerminalVariable);
  return told != nullptr && std::string_view(told) == "1";
}

}  // namespace dingo
