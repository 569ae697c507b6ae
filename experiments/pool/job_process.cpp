#include "experiments/pool/job_process.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <map>
#include <system_error>

#include "experiments/config/python_hooks.h"

namespace dingo {
namespace {

pid_t fork_with(const std::map<std::string, std::string>& variables) {
  std::cout.flush();
  std::fflush(nullptr);
  if (python_hooks().fork != nullptr) {
    return python_hooks().fork(variables);
  }
  const pid_t child = fork();
  for (const auto& [name, value] : child == 0 ? variables : std::map<std::string, std::string>()) {
    setenv(name.c_str(), value.c_str(), /*replace=*/1);
  }
  return child;
}

}  // namespace

JobProcess::JobProcess(const std::filesystem::path& seat, const std::string& gpus, const Body& body)
    : mailbox_(seat, Mailbox::End::pool) {
  // Several mpiruns that start at once would race to make one folder.
  std::map<std::string, std::string> variables{{"OMPI_MCA_orte_tmpdir_base", seat}};
  if (!gpus.empty()) {
    variables["CUDA_VISIBLE_DEVICES"] = gpus;
  }
  const pid_t parent = getpid();
  id_ = fork_with(variables);
  if (id_ < 0) {
    throw std::system_error(errno, std::generic_category(), "cannot start a job");
  }
  if (id_ == 0) {
    setsid();  // Ctrl-C reaches it through the pool.
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const int status = getppid() == parent ? body(seat) : 1;
    std::cout.flush();
    std::fflush(nullptr);
    _exit(status);  // What it has inherited is the pool's to clean up.
  }
}

JobProcess::~JobProcess() {
  if (!status_) {
    kill(id_, SIGKILL);
    while (waitpid(id_, nullptr, 0) < 0 && errno == EINTR) {
    }
  }
}

void JobProcess::interrupt() const {
  if (!status_) {
    kill(id_, SIGUSR1);
  }
}

std::optional<int> JobProcess::status() {
  if (int status = 0; !status_ && waitpid(id_, &status, WNOHANG) == id_) {
    status_ = status;
  }
  return status_;
}

}  // namespace dingo
