#pragma once

#include <functional>

namespace dingo {

/// Bounds every wait for other ranks. Neither MPI nor NCCL has a timeout of its own, so both
/// start an exchange without blocking and poll it here.
class Deadline {
 public:
  explicit Deadline(double seconds) { set_seconds(seconds); }

  double seconds() const { return seconds_; }
  /// Throws InputError unless `seconds` is positive.
  void set_seconds(double seconds);

  /// Calls `done` until it returns true. Throws std::runtime_error, naming the exchange by `what`,
  /// if the time runs out, and passes on whatever `done` throws.
  void wait(const char* what, const std::function<bool()>& done);

  /// Whether a wait has thrown. The ranks are then out of step for good.
  bool failed() const { return failed_; }
  /// Throws std::runtime_error if a wait has thrown. Call it before starting an exchange.
  void require_in_step() const;

 private:
  double seconds_ = 0;
  bool failed_ = false;
};

/// Runs a `call` that blocks and cannot be polled. If it takes more than `seconds`, prints a
/// message and ends the process with status 1, upon which the launcher ends the other ranks.
void call_or_exit(double seconds, const char* what, const std::function<void()>& call);

}  // namespace dingo
