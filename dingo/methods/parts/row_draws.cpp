#include "dingo/methods/parts/row_draws.h"

#include <algorithm>

namespace dingo {

RowDraws::RowDraws(const WorkerGroup& group, std::int64_t seed, Draw purpose,
                   std::int64_t iteration)
    : group_(&group), row_(group.size()) {
  streams_.reserve(group.size());
  for (std::int64_t i = 0; i < group.size(); ++i) {
    streams_.emplace_back(seed, purpose, iteration, group.worker(i));
  }
}

const batch::Each<std::int64_t>& RowDraws::next_row() {
  for (std::int64_t i = 0; i < group_->size(); ++i) {
    row_[i] = streams_[i].below(group_->rows(i));
  }
  return row_;
}

decltype(GroupSolve::rows_used) RowDraws::preview(std::int64_t seed, Draw purpose,
                                                  std::int64_t iteration, std::int64_t count) {
  return [=](std::int64_t worker, std::int64_t rows) {
    Random random(seed, purpose, iteration, worker);
    std::vector<std::int64_t> drawn(count);
    std::ranges::generate(drawn, [&] { return random.below(rows); });
    return drawn;
  };
}

}  // namespace dingo
