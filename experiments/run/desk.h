#pragma once

#include <cstdint>
#include <string>

#include "experiments/run/schedule.h"

namespace dingo {

/// What the ranks of one job are to do next.
struct Errand {
  enum class Kind : std::uint8_t { survey, run, wait, leave };

  Kind kind = Kind::leave;
  Turn turn = {};
  std::int64_t threads =
      0;  ///< For each rank, unless the config says; 0 for its share of the cores.
};

/// Where rank 0 of a job gets its errands, and reports: a schedule of its own, or a pool's.
class Desk {
 public:
  virtual ~Desk() = default;

  /// It answers within about a second, since the other ranks wait for it.
  virtual Errand next() = 0;
  virtual Sharing sharing() const = 0;

  virtual void surveyed(FactsBySetup facts) = 0;
  /// `done` is the share of the run's budget that is spent.
  virtual void progress(const std::string& status, double done) = 0;
  virtual void ended(const Turn& turn, const Checkpoint& checkpoint) = 0;
};

}  // namespace dingo
