#pragma once

#include <cstdint>
#include <vector>

#include "dingo/problem/assembly/sharding.h"
#include "dingo/problem/terms.h"

namespace dingo {

/// How many rows or batches a term has; one stands for a term that has neither.
std::int64_t items_of(const Term& term);

/// Deals each term's rows to the workers on their own.
class Dealer {
 public:
  explicit Dealer(const Problem& problem);

  /// This rank's rows or batches of the next term, worker by worker.
  std::vector<std::int64_t> deal(const Term& term, bool own_rows);
  /// The rows that this rank has been dealt so far.
  double mass() const;
  /// The index that summands.h describes. A worker without rows gets one that belongs to
  /// no term.
  Shards table(std::int64_t total_rows) const;

 private:
  const Problem* problem_;
  HostedWorkers hosted_;
  std::vector<std::vector<std::int64_t>> pairs_;  ///< For each local worker.
  std::vector<double> masses_;
  std::int64_t number_ = 0;
  std::int64_t dealt_ = 0;
};

}  // namespace dingo
