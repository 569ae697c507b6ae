#pragma once

#include <chrono>
#include <filesystem>

#include "experiments/pool/mailbox.h"
#include "experiments/run/desk.h"

namespace dingo {

// What a pool and its jobs say to each other.
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Turn, job, rung)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Errand, kind, turn, threads)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Sharing, jobs, gpus, part)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ProblemFacts, data_name, checksum, rows, test_rows, features,
                                   weights, workers, l2, derivatives, one_at_a_time, device, ranks,
                                   threads, sparse, convex, small_shards, notes, encoding,
                                   kept_class_numbers)

/// The desk of a job in a pool. Each report has the job's memory, and one of "ready", "facts",
/// "status", "checkpoint" and "failure".
class JobDesk final : public Desk {
 public:
  JobDesk(const std::filesystem::path& seat, const Experiment& experiment, int ranks);

  Errand next() override;
  Sharing sharing() const override { return sharing_; }
  void surveyed(FactsBySetup facts) override;
  void progress(const std::string& status, double done) override;
  void ended(const Turn& turn, const Checkpoint& checkpoint) override;
  /// Before the job ends by an exception.
  void fail(const std::string& cause) { report({{"failure", cause}}); }

 private:
  void report(nlohmann::json message);

  Mailbox mailbox_;
  const Experiment* experiment_;
  int ranks_;
  double inherited_bytes_;  ///< That it shares with the pool, which it was forked from.
  Sharing sharing_;
  std::chrono::steady_clock::time_point next_status_;
};

}  // namespace dingo
