#include "dingo/derivatives/tensor/cohort.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <functional>

#include "dingo/data/partition.h"
#include "dingo/derivatives/worker_adapters.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {
namespace {

std::vector<std::int64_t> padded_numbers(const Cohort& cohort) {
  const std::vector<std::int64_t>& offsets = cohort.shards->offsets;
  std::vector<std::int64_t> rows;
  rows.reserve(cohort.size() * cohort.height);
  for (const std::int64_t worker : cohort.workers) {
    for (std::int64_t j = 0; j < cohort.height; ++j) {
      rows.push_back(std::min(offsets[worker] + j, offsets[worker + 1] - 1));
    }
  }
  return rows;
}

/// From a tensor that has an entry for each local row.
at::Tensor padded(const Cohort& cohort, const at::Tensor& all) {
  return all.index_select(0, upload(padded_numbers(cohort), all.device()));
}

template <typename Get>
at::Tensor of_each_worker(const Cohort& cohort, Get get) {
  std::vector<double> values(cohort.size());
  std::ranges::transform(cohort.workers, values.begin(), std::bind_front(get, cohort.shards));
  return upload(values, cohort.shards->targets.options().dtype(at::kDouble));
}

}  // namespace

Cohort Cohort::slice(std::int64_t begin, std::int64_t end) const {
  return {shards, stored, {workers.begin() + begin, workers.begin() + end}, height};
}

std::vector<Cohort> Cohort::in_groups(std::int64_t bytes, std::int64_t budget) const {
  const std::vector<std::int64_t> offsets = group_offsets(size(), bytes, budget);
  std::vector<Cohort> groups;
  for (std::size_t k = 0; k + 1 < offsets.size(); ++k) {
    groups.push_back(slice(offsets[k], offsets[k + 1]));
  }
  return groups;
}

bool Cohort::packed() const {
  for (std::int64_t i = 0; i < size(); ++i) {
    if (workers[i] != workers[0] + i || shards->rows_of(workers[i]) != height) {
      return false;
    }
  }
  return !shards->features.is_sparse_csr();
}

at::Tensor Cohort::features() const {
  const at::Tensor x = packed() ? stored->range(shards->offsets[workers[0]], size() * height).x
                                : stored->select(padded_numbers(*this), height).x;
  return x.is_sparse_csr() ? x : x.view({size(), height, -1});
}

std::int64_t Cohort::feature_bytes() const {
  return height * (packed() ? stored->widened_bytes() : stored->copied_bytes());
}

at::Tensor Cohort::targets() const {
  return padded(*this, shards->targets);
}

at::Tensor Cohort::row_counts() const {
  return of_each_worker(*this, &Shards::rows_of).view({-1, 1, 1});
}

at::Tensor Cohort::real_rows() const {
  const at::Tensor counts = row_counts();
  return at::arange(height, counts.options()).lt(counts);
}

at::Tensor Cohort::row_weights() const {
  const at::Tensor even =
      real_rows() * of_each_worker(*this, &Shards::mean_factor).view({-1, 1, 1});
  return shards->weights.defined() ? even * padded(*this, shards->weights).view_as(even) : even;
}

at::Tensor Cohort::shares() const {
  return of_each_worker(*this, &Shards::share_of);
}

at::Tensor Cohort::solve(const GroupSolve& job, Evaluator& evaluator, const at::Tensor& given,
                         std::int64_t& products) const {
  std::vector<SolvingGroup::Member> members(size());
  std::ranges::transform(workers, members.begin(), [&](std::int64_t local) {
    return SolvingGroup::Member{shards->first_worker + local, shards->rows_of(local)};
  });
  const std::vector<at::Tensor> vectors = given.transpose(0, 1).contiguous().unbind();
  SolvingGroup group(job, Primitives::tensor);
  group.assign(evaluator, members, vectors);
  group.solve();
  products += group.products();
  std::vector<at::Tensor> results(job.results);
  for (std::int64_t k = 0; k < job.results; ++k) {
    results[k] = group.result(k);
  }
  return at::stack(results);
}

std::vector<Cohort> cohorts_of(const Shards& shards, const StoredRows& stored,
                               std::vector<std::int64_t> workers) {
  std::ranges::sort(
      workers, {}, [&](std::int64_t worker) { return std::pair(-shards.rows_of(worker), worker); });
  std::vector<Cohort> cohorts;
  for (const std::int64_t worker : workers) {
    if (cohorts.empty() || 2 * shards.rows_of(worker) < cohorts.back().height) {
      cohorts.push_back({&shards, &stored, {}, shards.rows_of(worker)});
    }
    cohorts.back().workers.push_back(worker);
  }
  return cohorts;
}

std::vector<std::int64_t> group_offsets(std::int64_t count, std::int64_t bytes,
                                        std::int64_t budget) {
  const std::int64_t fit = std::max<std::int64_t>(budget / bytes, 1);
  return count == 0 ? std::vector<std::int64_t>{0} : even_offsets(count, (count + fit - 1) / fit);
}

}  // namespace dingo::tensor
