#pragma once

#include <ATen/core/Tensor.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/tuned/column_space.h"
#include "dingo/derivatives/tuned/curved_rows.h"
#include "dingo/derivatives/tuned/row_basis.h"

namespace dingo::tuned {

/// The local solves of the tuned path, and the bases that they keep from one to the next.
template <typename T>
class LocalSolver {
 public:
  /// `all` covers the shards' rows, and all three must outlive this.
  LocalSolver(const RowLoss& loss, const Shards& shards, const RowView<T>& all);

  /// For the first so many workers.
  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan, std::int64_t workers);
  /// Since the last call.
  std::int64_t take_products() { return products_.exchange(0); }

 private:
  struct Basis {
    bool tried = false;
    std::optional<GramFactors> factors;
    ColumnSpace columns;
  };

  const Basis& basis_of(std::int64_t local, std::vector<std::int32_t>& marks);
  ColumnSpace columns_used(const GroupSolve& job, const RowView<T>& shard,
                           std::vector<std::int32_t>& marks);
  void solve_some(const GroupSolve& job, const SolvePlan& plan, std::int64_t begin,
                  std::int64_t end, Lane<T>& lane, CurvedRows<T>& curved);

  const RowLoss* loss_;
  const Shards* shards_;
  const RowView<T>* all_;
  std::vector<Basis> bases_;
  /// New column numbers for whole shards, and for the rows of one job. Memory that no worker writes
  /// is never taken.
  at::Tensor renumbered_;
  std::vector<CurvedRows<T>> curved_;  ///< For each lane.
  std::atomic<std::int64_t> products_ = 0;
};

}  // namespace dingo::tuned
