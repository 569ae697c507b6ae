#pragma once

#include <cstdint>
#include <vector>

#include "dingo/core/random.h"
#include "dingo/derivatives/worker_group.h"

namespace dingo {

/// Random rows for each worker of a group. A worker's draws depend on the seed, the purpose, the
/// iteration and its number, and not on which others it works with.
class RowDraws {
 public:
  RowDraws(const WorkerGroup& group, std::int64_t seed, Draw purpose, std::int64_t iteration);

  /// One of each worker's rows.
  const batch::Each<std::int64_t>& next_row();

  /// The rows of the first `count` calls of `next_row`, for GroupSolve::rows_used.
  static decltype(GroupSolve::rows_used) preview(std::int64_t seed, Draw purpose,
                                                 std::int64_t iteration, std::int64_t count);

 private:
  const WorkerGroup* group_;
  std::vector<Random> streams_;
  batch::Each<std::int64_t> row_;
};

}  // namespace dingo
