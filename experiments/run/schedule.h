#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "experiments/results/folder.h"

namespace dingo {

/// A job to run: to its end, or to a rung of its tuning.
struct Turn {
  std::int64_t job = 0;
  std::int64_t rung = -1;
};

/// Decides which of this command's runs go next, and keeps the result folder up to date.
class Schedule {
 public:
  /// Says what it has found: the problem, and the runs that have finished before.
  Schedule(const Destination& to, const Experiment& experiment, FactsBySetup facts);

  /// The runs that can begin now. Others may follow once those that were taken have ended.
  std::size_t ready() const { return ready_.size(); }
  bool may_follow() const { return left_.size() > taken_.size() || at_rungs_ > 0; }
  /// Whether a run has been interrupted, after which no other should begin.
  bool interrupted() const { return interrupted_; }
  Turn take();
  void end(const Turn& turn, const Checkpoint& checkpoint);
  /// Its process has died, so it stays at its last checkpoint.
  void lose(const Turn& turn, const std::string& cause);
  void keep_up() { folder_.keep_up(); }

  /// This command's runs that had not finished at its start, and those that still have not.
  std::size_t runs() const { return runs_; }
  std::size_t left() const { return left_.size(); }
  std::string name_of(const Turn& turn);

  struct Closing {
    bool whole = false;          ///< Whether all the experiment's runs are over, in every part.
    std::size_t unfinished = 0;  ///< Of this command's runs, without those that have died.
    std::size_t died = 0;
  };
  /// Writes all that is left to write, and prints the outcomes.
  Closing close();

 private:
  /// Finds what a batch's runs should do next.
  void plan(std::size_t batch);
  std::vector<std::vector<std::size_t>> survivors(std::vector<std::vector<std::size_t>> trials,
                                                  std::size_t rung);

  ResultFolder folder_;
  Part part_;
  std::vector<std::vector<std::size_t>> batches_;
  std::map<std::int64_t, std::int64_t> ready_;  ///< Each job's rung.
  std::set<std::size_t> taken_;
  std::set<std::size_t> left_;
  std::size_t runs_ = 0;
  std::size_t at_rungs_ = 0;  ///< Of those that are taken, how many will pause.
  bool interrupted_ = false;
};

}  // namespace dingo
