#pragma once

#include <ATen/core/Tensor.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/shards.h"
#include "dingo/derivatives/tuned/column_space.h"
#include "dingo/derivatives/tuned/curved_rows.h"
#include "dingo/derivatives/tuned/row_space.h"

namespace dingo::tuned {

/// The local solves of the tuned path, and the bases that they keep from one to the next.
template <typename T>
class TunedWorkers {
 public:
  /// `all` covers the shards' rows, and both must outlive this.
  TunedWorkers(const LinearForm& form, const Shards& shards, const ShardView<T>& all);

  at::Tensor solve(const LocalSolve& job);
  std::int64_t products() const { return products_; }

 private:
  struct Basis {
    bool tried = false;
    std::optional<GramFactors> factors;
    ColumnSpace columns;
  };

  const Basis& basis_of(std::int64_t local, std::vector<std::int32_t>& marks);
  ColumnSpace columns_used(const LocalSolve& job, const ShardView<T>& shard,
                           std::vector<std::int32_t>& marks);
  void solve_some(const LocalSolve& job, std::int64_t begin, std::int64_t end, Lane<T>& lane,
                  CurvedRows<T>& curved);

  LinearForm form_;
  const Shards* shards_;
  const ShardView<T>* all_;
  std::vector<Basis> bases_;
  /// New column numbers for whole shards, and for the rows of one job. Memory that no worker writes
  /// is never taken.
  at::Tensor renumbered_;
  std::vector<CurvedRows<T>> curved_;  ///< For each lane.
  std::atomic<std::int64_t> products_ = 0;
};

}  // namespace dingo::tuned
