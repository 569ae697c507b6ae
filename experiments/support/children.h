#pragma once

#include <string>
#include <vector>

namespace dingo {

/// The processes of a local job: its ranks, or the mpirun that starts those. One job at a time.
class Children {
 public:
  static constexpr int kMost = 1024;

  /// `fatal_signal` ends a child's part of the job at once. Each gets it if this process dies.
  explicit Children(int fatal_signal);
  /// Ends those that are left.
  ~Children();
  Children(const Children&) = delete;
  Children& operator=(const Children&) = delete;

  /// In a session of its own, with this process's environment as it is now.
  void start(std::vector<std::string> command);

  /// The wait status of the first child that fails, or 0 once all have ended well. Meanwhile
  /// SIGINT, SIGTERM, SIGHUP and SIGUSR1 reach them as SIGUSR1, and a second SIGINT ends them.
  int wait();

 private:
  int started_ = 0;
};

/// The words as exec takes them.
std::vector<char*> argv_of(std::vector<std::string>& command);

}  // namespace dingo
