#pragma once

#include <sys/types.h>

#include <filesystem>
#include <functional>
#include <optional>
#include <string>

#include "experiments/pool/mailbox.h"

namespace dingo {

/// A fork of this process that runs one job of a pool. It shares all that has been loaded so far,
/// and dies with its parent.
class JobProcess {
 public:
  /// Gives the exit status, from the folder of the job's mailbox.
  using Body = std::function<int(const std::filesystem::path& seat)>;

  /// `gpus` is its CUDA_VISIBLE_DEVICES, unless it is empty.
  JobProcess(const std::filesystem::path& seat, const std::string& gpus, const Body& body);
  /// Kills it if it still runs.
  ~JobProcess();
  JobProcess(const JobProcess&) = delete;
  JobProcess& operator=(const JobProcess&) = delete;

  Mailbox& mailbox() { return mailbox_; }
  /// Asks it to save its run and stop.
  void interrupt() const;
  /// As waitpid gives it, once the process has ended.
  std::optional<int> status();

 private:
  Mailbox mailbox_;
  pid_t id_ = 0;
  std::optional<int> status_;
};

}  // namespace dingo
