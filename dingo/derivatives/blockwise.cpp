#include "dingo/derivatives/blockwise.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <utility>

#include "dingo/derivatives/blockwise_worker.h"
#include "dingo/derivatives/chunked_own_loss.h"
#include "dingo/derivatives/tuned/lanes.h"

namespace dingo {
namespace {

/// Until the parallel region ends. oneDNN would otherwise plan a convolution for several threads,
/// get one, and wait for the others for ever.
void keep_to_this_thread() {
#ifdef _OPENMP
  if (at::get_num_threads() > 1 && omp_in_parallel() != 0) {
    omp_set_num_threads(1);
  }
#endif
}

}  // namespace

BlockwiseDerivatives::BlockwiseDerivatives(std::unique_ptr<BlockLoss> loss, Shards shards,
                                           at::ScalarType dtype, std::int64_t memory_budget)
    : shards_(std::move(shards)),
      chunked_(std::move(loss), {shards_.features, shards_.targets, shards_.weights}, shards_.scale,
               dtype, memory_budget),
      chunks_(chunked_.cut_shards(shards_.offsets)),
      float64_(shards_.targets.options().dtype(at::kDouble)) {}

template <typename Sums>
Evaluation BlockwiseDerivatives::average(std::int64_t points, std::int64_t size, bool gradients,
                                         const Sums& sums) {
  Evaluation total{at::zeros({points}, float64_),
                   gradients ? at::zeros({points, size}, float64_) : at::Tensor()};
  for (const RowChunk& chunk : chunks_) {
    const Evaluation part = sums(chunked_.block(chunk));
    total.values += part.values;
    if (gradients) {
      total.gradients += part.gradients;
    }
  }
  total.values /= shards_.total_rows;
  if (gradients) {
    total.gradients /= shards_.total_rows;
  }
  return total;
}

Evaluation BlockwiseDerivatives::evaluate(const at::Tensor& w) {
  return average(1, w.numel(), true,
                 [&](const RowBlock& block) { return chunked_.loss().sum(block, w, true); });
}

at::Tensor BlockwiseDerivatives::count_correct(const at::Tensor& w) {
  if (!chunked_.loss().classifies()) {
    return {};
  }
  at::Tensor correct = at::zeros({}, float64_.dtype(at::kLong));
  for (const RowChunk& chunk : chunks_) {
    const RowBlock block = chunked_.block(chunk);
    correct += chunked_.loss().predict(block, w).eq(block.targets).sum();
  }
  return correct;
}

Evaluation BlockwiseDerivatives::along(const at::Tensor& p, std::span<const double> steps,
                                       bool gradients) {
  return average(std::ssize(steps), p.numel(), gradients, [&](const RowBlock& block) {
    return chunked_.loss().sums_along(block, point(), p, steps, gradients);
  });
}

at::Tensor BlockwiseDerivatives::hessian_products(const at::Tensor& vectors) {
  const at::Tensor total = at::zeros(vectors.sizes(), float64_);
  chunked_.make_room(chunks_);
  for (const RowChunk& chunk : chunks_) {
    const std::shared_ptr<BlockHessian> hessian = chunked_.hessian(chunk);
    for (std::int64_t k = 0; k < vectors.size(0); ++k) {
      total[k].add_(hessian->times(vectors[k]));
    }
  }
  products_ += shards_.workers() * vectors.size(0);
  return total.div_(shards_.total_rows);
}

at::Tensor BlockwiseDerivatives::batch_gradient(const Batch& batch) {
  // A model may return only its mean loss, so rows go through it together with those of the same
  // weight. The shards have few sizes, and so a batch has few weights.
  std::map<double, std::vector<std::int64_t>> rows_by_weight;
  for (std::size_t k = 0; k < batch.rows.size(); ++k) {
    rows_by_weight[batch.weights[k]].push_back(batch.rows[k]);
  }
  at::Tensor total = at::zeros_like(point(), float64_);
  for (const auto& [weight, rows] : rows_by_weight) {
    for (const RowChunk& chunk : chunked_.cut(0, std::ssize(rows))) {
      const RowBlock block = chunked_.select(std::span(rows).subspan(chunk.begin, chunk.rows()));
      total.add_(chunked_.loss().sum(block, point(), true).gradients[0], weight);
    }
  }
  return total;
}

// A small shard's operations are too short for LibTorch to share among its threads. Larger shards
// go side by side only if that keeps every thread busy to the end.
std::int64_t BlockwiseDerivatives::lanes_for(const LocalSolve& job) {
  constexpr std::int64_t small_shard_rows = 4096;
  if (job.first_only || !job.given.is_cpu() || !chunked_.loss().thread_safe() ||
      at::in_parallel_region()) {
    return 1;
  }
  std::int64_t largest = 1;
  for (std::int64_t local = 0; local < shards_.workers(); ++local) {
    largest = std::max(largest, shards_.rows_of(local));
  }
  const std::int64_t threads = at::get_num_threads();
  const std::int64_t lanes =
      std::min({threads, shards_.workers(), job.most_at_once, chunked_.side_by_side(largest)});
  const bool even = lanes == threads && shards_.workers() % lanes == 0 &&
                    largest * shards_.workers() < shards_.rows() * 5 / 4;
  return largest < small_shard_rows || even ? std::max<std::int64_t>(lanes, 1) : 1;
}

at::Tensor BlockwiseDerivatives::solve_locally(const LocalSolve& job) {
  const std::int64_t workers =
      job.first_only ? std::min<std::int64_t>(shards_.workers(), 1) : shards_.workers();
  const std::int64_t lanes = lanes_for(job);
  const at::Tensor totals = at::zeros({lanes, job.results, job.given.size(1)}, float64_);
  std::vector<std::int64_t> products(lanes);
  tuned::run_lanes(lanes, workers, [&](std::int64_t lane, std::int64_t begin, std::int64_t end) {
    if (lanes > 1) {
      keep_to_this_thread();
    }
    BlockwiseWorker worker(chunked_, shards_, job);
    for (std::int64_t local = begin; local < end; ++local) {
      worker.become(local);
      job.solve(worker);
      totals[lane].add_(worker.results(), job.first_only ? 1 : shards_.share_of(local));
    }
    products[lane] = worker.products();
  });
  products_ += std::reduce(products.begin(), products.end());
  return totals.sum(0);
}

// A model holds one point at a time, so there is nothing to gain from a group.
void BlockwiseDerivatives::work_alone(const OwnWork& work) {
  for (const std::int64_t& local : work.workers) {
    ChunkedOwnLoss loss(chunked_, shards_, local, work.memory_budget / 4);
    work.body({&local, 1}, loss);
  }
}

std::unique_ptr<Derivatives> blockwise_derivatives(std::unique_ptr<BlockLoss> loss, Shards shards,
                                                   at::ScalarType dtype,
                                                   std::int64_t memory_budget) {
  return std::make_unique<BlockwiseDerivatives>(std::move(loss), std::move(shards), dtype,
                                                memory_budget);
}

at::Tensor scaled_features(const at::Tensor& stored, double scale, at::ScalarType dtype) {
  if (stored.scalar_type() == at::kLong) {
    return stored;
  }
  if (scale == 1) {
    return stored.to(dtype);
  }
  return stored.to(dtype, /*non_blocking=*/false, /*copy=*/true).mul_(scale);
}

}  // namespace dingo
