#include "dingo/derivatives/tuned/local_solver.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "dingo/derivatives/tuned/lane_sums.h"

namespace dingo::tuned {

template <typename T>
LocalSolver<T>::LocalSolver(const RowLoss& loss, const Shards& shards, const RowView<T>& all)
    : loss_(&loss), shards_(&shards), all_(&all), bases_(shards.workers()) {
  if (shards.features.is_sparse_csr()) {
    renumbered_ = at::empty({2, shards.features._nnz() + 1}, at::kInt);
  }
}

// Each thread takes whole workers, so a shard stays in its cache for a whole solve. The workers
// left over share their rows among the threads instead.
template <typename T>
at::Tensor LocalSolver<T>::solve(const GroupSolve& job, const SolvePlan& plan,
                                 std::int64_t workers) {
  Design x = all_->x;
  x.interleaved = false;
  const std::int64_t threads =
      std::min(lanes_for(16 * work_of(x, 0, shards_->rows())), plan.most_at_once);
  const std::int64_t shared_out = workers - workers % threads;
  std::vector<Lane<T>> lanes;
  while (std::ssize(lanes) < (shared_out > 0 ? threads : 1)) {
    lanes.emplace_back(x, job.results, 0);
  }
  curved_.resize(std::max(curved_.size(), lanes.size()));
  run_lanes(std::ssize(lanes), shared_out,
            [&](std::int64_t lane, std::int64_t begin, std::int64_t end) {
              solve_some(job, plan, begin, end, lanes[lane], curved_[lane]);
            });
  solve_some(job, plan, shared_out, workers, lanes[0], curved_[0]);
  const at::Tensor sums = at::empty({job.results, x.weights()}, at::kDouble);
  for (std::int64_t k = 0; k < job.results; ++k) {
    drain_lanes(lanes, x, k, 1, sums.mutable_data_ptr<double>() + k * x.weights());
  }
  return sums;
}

template <typename T>
auto LocalSolver<T>::basis_of(std::int64_t local, std::vector<std::int32_t>& marks)
    -> const Basis& {
  Basis& basis = bases_[local];
  const std::int64_t begin = shards_->offsets[local];
  const std::int64_t count = shards_->rows_of(local);
  if (std::exchange(basis.tried, true)) {
    return basis;
  }
  if (renumbered_.defined()) {
    std::vector<std::int64_t> rows(count);
    std::iota(rows.begin(), rows.end(), begin);
    basis.columns =
        column_space(all_->x, rows, renumbered_.mutable_data_ptr<std::int32_t>(), marks);
  } else if (row_space_pays(count, all_->x.features)) {
    basis.factors = factor_gram(shards_->features.narrow(0, begin, count), all_->x,
                                c10::CppTypeToScalarType<T>::value);
  }
  return basis;
}

template <typename T>
ColumnSpace LocalSolver<T>::columns_used(const GroupSolve& job, const RowView<T>& shard,
                                         std::vector<std::int32_t>& marks) {
  std::vector<std::int64_t> rows = job.rows_used(shard.worker, shard.end - shard.begin);
  for (std::int64_t& row : rows) {
    row += shard.begin;
  }
  return column_space(all_->x, rows,
                      renumbered_.mutable_data_ptr<std::int32_t>() + renumbered_.size(1), marks);
}

template <typename T>
void LocalSolver<T>::solve_some(const GroupSolve& job, const SolvePlan& plan, std::int64_t begin,
                                std::int64_t end, Lane<T>& lane, CurvedRows<T>& curved) {
  if (begin == end) {
    return;
  }
  const std::vector<at::Tensor> given = single_rows(job.given);
  TunedEvaluator<T> evaluator(*loss_);
  SolvingGroup full(job);
  std::optional<RowBasisSolver<T>> in_rows;
  std::optional<ColumnSpaceSolver<T>> in_columns;
  if (job.small_basis && renumbered_.defined()) {
    in_columns.emplace(*loss_, all_->x, job);
  } else if (job.small_basis && !job.diagonal.defined()) {
    in_rows.emplace(*loss_, job);
  }
  std::vector<std::int32_t> marks;
  for (std::int64_t local = begin; local < end; ++local) {
    const RowView<T> shard = all_->shard(*shards_, local);
    const double weight = plan.first_only ? 1 : shards_->share_of(local);
    const RowView<T> used = curved.of(shard, plan.negligible_curvature, plan.sampled_rows);
    if (in_columns) {
      job.rows_used ? in_columns->solve(shard, columns_used(job, shard, marks), weight, lane)
                    : in_columns->solve(used, basis_of(local, marks).columns, weight, lane);
      continue;
    }
    if (in_rows) {
      if (const auto& factors = basis_of(local, marks).factors;
          factors && in_rows->solve(shard, *factors, weight, lane)) {
        continue;
      }
    }
    evaluator.assign(used);
    full.assign(evaluator, {{{used.worker, used.count()}}}, given);
    full.solve();
    for (std::int64_t k = 0; k < job.results; ++k) {
      const T* result = full.result(k).template const_data_ptr<T>();
      std::transform(result, result + shard.x.weights(), lane.total(k), lane.total(k),
                     [&](T value, double total) { return total + weight * value; });
    }
  }
  products_ += full.products();
  if (in_rows) {
    in_rows->finish(lane);
    products_ += in_rows->products();
  }
  if (in_columns) {
    in_columns->finish(lane);
    products_ += in_columns->products();
  }
}

template class LocalSolver<float>;
template class LocalSolver<double>;

}  // namespace dingo::tuned
