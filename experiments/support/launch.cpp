#include "experiments/support/launch.h"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <sstream>
#include <string_view>
#include <system_error>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/placement/launcher.h"
#include "experiments/support/children.h"
#include "experiments/support/installation.h"
#include "experiments/support/log.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

constexpr const char* kTerminalVariable = "DINGO_OUTPUT_IS_TERMINAL";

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

std::vector<std::string> mpirun_command(int count, const std::vector<std::string>& rank) {
  if (std::ranges::find(rank, ":") != rank.end()) {
    throw InputError("mpirun would take the argument ':' to start another program; write './:'");
  }
  // Unless told, Open MPI binds each rank to one core, which starves its threads.
  std::vector<std::string> command{"mpirun", "--oversubscribe", "--bind-to", "none"};
  if (geteuid() == 0) {
    command.emplace_back("--allow-run-as-root");
  }
  command.insert(command.end(), {"--host", text("localhost:", count), "-n", text(count)});
  command.insert(command.end(), rank.begin(), rank.end());
  return command;
}

int failed_because(const std::string& message) {
  log_error(message);
  return 1;
}

int ended_by_signal(int number) {
  return failed_because(text("a rank was ended by signal ", number, ", so the job has stopped"));
}

int launch_by_mpirun(int count, const std::vector<std::string>& rank) {
  for (const auto& [name, value] : kLocalMpiSettings) {
    setenv(name, value, /*replace=*/0);
  }
  setenv(kTerminalVariable, output_is_terminal() ? "1" : "0", /*replace=*/1);
  Children mpirun(SIGTERM);
  mpirun.start(mpirun_command(count, rank));
  const int ending = mpirun.wait();
  if (WIFSIGNALED(ending)) {
    return failed_because(text("mpirun was ended by signal ", WTERMSIG(ending)));
  }
  constexpr int kSignalled = 128;  // mpirun adds this to the signal that ended a rank.
  const int status = WEXITSTATUS(ending);
  if (status > kSignalled && status < kSignalled + NSIG) {
    return ended_by_signal(status - kSignalled);
  }
  return status <= 2
             ? status
             : failed_because(text("mpirun failed with status ", status,
                                   ". Set OMPI_MCA_orte_execute_quiet=0 to see its messages"));
}

/// The ranks meet in a file, which unlike torchrun's store opens no port to the network.
class MeetingFile {
 public:
  MeetingFile() {
    const int file = mkstemp(path_.data());
    if (file < 0) {
      throw std::system_error(errno, std::generic_category(), "cannot make " + path_);
    }
    close(file);
    setenv(kGroupFileVariable, path_.c_str(), /*replace=*/1);
  }
  ~MeetingFile() { unlink(path_.c_str()); }
  MeetingFile(const MeetingFile&) = delete;
  MeetingFile& operator=(const MeetingFile&) = delete;

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "dingo-ranks-XXXXXX";
};

// torchrun would do, but it turns every exit status into 1 and kills a rank that saves for long.
int launch_as_group(int count, const std::vector<std::string>& rank) {
  require_python_package("--nproc without MPI's mpirun");
  const MeetingFile file;
  setenv("GLOO_SOCKET_IFNAME", "lo", /*replace=*/0);
  setenv("WORLD_SIZE", text(count).c_str(), /*replace=*/1);
  Children ranks(SIGKILL);
  for (int number = 0; number < count; ++number) {
    setenv("RANK", text(number).c_str(), /*replace=*/1);
    ranks.start(rank);
  }
  const int ending = ranks.wait();
  if (WIFSIGNALED(ending)) {
    return ended_by_signal(WTERMSIG(ending));
  }
  const int status = WEXITSTATUS(ending);
  return status <= 2 ? status : failed_because(text(rank[0], " failed with status ", status));
}

}  // namespace

bool launches_by_mpirun() {
  const char* path = std::getenv("PATH");
  std::istringstream folders(path != nullptr && can_join(Launcher::Kind::mpi) ? path : "");
  for (std::string folder; std::getline(folders, folder, ':');) {
    if (access((std::filesystem::path(folder) / "mpirun").c_str(), X_OK) == 0) {
      return true;
    }
  }
  return false;
}

int launch(int count, const std::string& command, const std::vector<std::string>& words) {
  std::vector<std::string> rank{command_path().string(), command};
  rank.insert(rank.end(), words.begin(), words.end());
  return launches_by_mpirun() ? launch_by_mpirun(count, rank) : launch_as_group(count, rank);
}

bool output_is_terminal() {
  if (find_launcher().kind != Launcher::Kind::mpi) {
    return isatty(STDOUT_FILENO) != 0;
  }
  const char* told = std::getenv(kTerminalVariable);
  return told != nullptr && std::string_view(told) == "1";
}

}  // namespace dingo
