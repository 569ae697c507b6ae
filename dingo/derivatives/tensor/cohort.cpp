#include "dingo/derivatives/tensor/cohort.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <functional>

#include "dingo/data/partition.h"
#include "dingo/derivatives/block_loss.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {
namespace {

/// The cohort's entries of a tensor that has one for each local row, padded.
at::Tensor padded_rows(const Cohort& cohort, const at::Tensor& all) {
  const Shards& shards = *cohort.shards;
  if (cohort.packed()) {
    return all.narrow(0, shards.offsets[cohort.workers[0]], cohort.size() * cohort.height);
  }
  std::vector<std::int64_t> rows;
  rows.reserve(cohort.size() * cohort.height);
  for (const std::int64_t worker : cohort.workers) {
    for (std::int64_t j = 0; j < cohort.height; ++j) {
      rows.push_back(std::min(shards.offsets[worker] + j, shards.offsets[worker + 1] - 1));
    }
  }
  return all.index_select(0, upload(rows, all.device()));
}

at::Tensor row_counts(const Cohort& cohort) {
  std::vector<double> counts(cohort.size());
  std::ranges::transform(cohort.workers, counts.begin(),
                         [&](std::int64_t worker) { return cohort.shards->rows_of(worker); });
  return upload(counts, cohort.shards->targets.options().dtype(at::kDouble));
}

}  // namespace

Cohort Cohort::slice(std::int64_t begin, std::int64_t end) const {
  return {shards, {workers.begin() + begin, workers.begin() + end}, height};
}

bool Cohort::packed() const {
  for (std::int64_t i = 0; i < size(); ++i) {
    if (workers[i] != workers[0] + i || shards->rows_of(workers[i]) != height) {
      return false;
    }
  }
  return true;
}

at::Tensor Cohort::features(at::ScalarType dtype) const {
  return scaled_features(padded_rows(*this, shards->features), shards->scale, dtype)
      .view({size(), height, -1});
}

std::int64_t Cohort::feature_bytes(at::ScalarType dtype) const {
  const at::Tensor& stored = shards->features;
  const bool widened = stored.scalar_type() != dtype || shards->scale != 1;
  return height * stored.size(1) *
         ((packed() ? 0 : stored.element_size()) +
          (widened ? static_cast<std::int64_t>(at::elementSize(dtype)) : 0));
}

at::Tensor Cohort::targets() const {
  return padded_rows(*this, shards->targets).view({size(), height, -1}).mT();
}

at::Tensor Cohort::row_weights() const {
  const at::Tensor counts = row_counts(*this).view({-1, 1, 1});
  return at::arange(height, counts.options()).lt(counts) / counts;
}

at::Tensor Cohort::shares() const {
  return row_counts(*this).div_(shards->total_rows);
}

std::vector<Cohort> cohorts_of(const Shards& shards, std::vector<std::int64_t> workers) {
  std::ranges::sort(
      workers, {}, [&](std::int64_t worker) { return std::pair(-shards.rows_of(worker), worker); });
  std::vector<Cohort> cohorts;
  for (const std::int64_t worker : workers) {
    if (cohorts.empty() || 2 * shards.rows_of(worker) < cohorts.back().height) {
      cohorts.push_back({&shards, {}, shards.rows_of(worker)});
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
