#include "dingo/methods/row_draws.h"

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

}  // namespace dingo
