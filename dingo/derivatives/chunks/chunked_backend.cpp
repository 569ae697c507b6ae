#include "dingo/derivatives/chunks/chunked_backend.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <utility>

#include "dingo/derivatives/chunks/chunked_evaluator.h"
#include "dingo/derivatives/tuned/lanes.h"
#include "dingo/derivatives/worker_adapters.h"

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

at::Tensor BlockHessian::times_each(const at::Tensor& vectors) {
  std::vector<at::Tensor> products = vectors.unbind();
  std::ranges::transform(products, products.begin(), [&](const at::Tensor& v) { return times(v); });
  return products.size() == 1 ? products[0].unsqueeze(0) : at::stack(products);
}

ChunkedBackend::ChunkedBackend(std::unique_ptr<BlockLoss> loss, const Shards& shards,
                               at::ScalarType dtype, std::int64_t memory_budget)
    : ChunkedBackend({std::move(loss),
                      {shards.features, shards.targets, shards.weights},
                      shards.scale,
                      dtype,
                      memory_budget},
                     shards) {}

ChunkedBackend::ChunkedBackend(ChunkedLoss chunked, const Shards& shards)
    : Backend(shards),
      chunked_(std::move(chunked)),
      chunks_(chunked_.cut_shards(shards.offsets)),
      float64_(shards.targets.options().dtype(at::kDouble)) {}

std::unique_ptr<ChunkedBackend> ChunkedBackend::on_rows(const Shards& rows) {
  return std::make_unique<ChunkedBackend>(chunked_.on({rows.features, rows.targets, rows.weights}),
                                          rows);
}

at::Tensor ChunkedBackend::solve_on_sample(const GroupSolve& job, const SolvePlan& plan) {
  if (!plan.first_only || plan.sampled_rows == 0 || plan.sampled_rows >= shards().rows_of(0) ||
      shards().weights.defined() || chunked_.loss().takes_all_rows()) {
    return {};
  }
  if (!sample_ || sample_->shards().rows() != plan.sampled_rows) {
    sample_ = on_rows(spread_sample(one_shard(shards(), 0), plan.sampled_rows));
  }
  const std::int64_t before = sample_->products();
  sample_->move_to(point());
  at::Tensor results = sample_->solve(job, plan);
  count_products(sample_->products() - before);
  return results;
}

template <typename Sums>
Evaluation ChunkedBackend::average(std::int64_t points, std::int64_t size, bool gradients,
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
  total.values /= shards().total_rows;
  if (gradients) {
    total.gradients /= shards().total_rows;
  }
  return total;
}

Evaluation ChunkedBackend::evaluate(const at::Tensor& w) {
  return average(1, w.numel(), true,
                 [&](const RowBlock& block) { return chunked_.loss().sum(block, w, true); });
}

at::Tensor ChunkedBackend::count_correct(const at::Tensor& w) {
  at::Tensor correct = at::zeros({}, float64_.dtype(at::kLong));
  for (const RowChunk& chunk : chunks_) {
    const at::Tensor part = chunked_.loss().count_correct(chunked_.block(chunk), w);
    if (!part.defined()) {
      return {};
    }
    correct += part;
  }
  return correct;
}

Evaluation ChunkedBackend::along(const at::Tensor& p, std::span<const double> steps,
                                 bool gradients) {
  return average(std::ssize(steps), p.numel(), gradients, [&](const RowBlock& block) {
    return chunked_.loss().sums_along(block, point(), p, steps, gradients);
  });
}

at::Tensor ChunkedBackend::hessian_products(const at::Tensor& vectors) {
  const at::Tensor total = at::zeros(vectors.sizes(), float64_);
  chunked_.make_room(chunks_);
  for (const RowChunk& chunk : chunks_) {
    total.add_(chunked_.hessian(chunk)->times_each(vectors));
  }
  count_products(shards().workers() * vectors.size(0));
  return total.div_(shards().total_rows);
}

at::Tensor ChunkedBackend::batch_gradient(const Batch& batch) {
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
std::int64_t ChunkedBackend::lanes_for(const SolvePlan& plan) {
  constexpr std::int64_t small_shard_rows = 4096;
  if (plan.first_only || !point().is_cpu() || !chunked_.loss().thread_safe() ||
      at::in_parallel_region()) {
    return 1;
  }
  std::int64_t largest = 1;
  for (std::int64_t local = 0; local < shards().workers(); ++local) {
    largest = std::max(largest, shards().rows_of(local));
  }
  const std::int64_t threads = at::get_num_threads();
  const std::int64_t lanes =
      std::min({threads, shards().workers(), plan.most_at_once, chunked_.side_by_side(largest)});
  const bool even = lanes == threads && shards().workers() % lanes == 0 &&
                    largest * shards().workers() < shards().rows() * 5 / 4;
  return largest < small_shard_rows || even ? std::max<std::int64_t>(lanes, 1) : 1;
}

at::Tensor ChunkedBackend::solve(const GroupSolve& job, const SolvePlan& plan) {
  if (at::Tensor results = solve_on_sample(job, plan); results.defined()) {
    return results;
  }
  const std::int64_t lanes = lanes_for(plan);
  const at::Tensor totals = at::zeros({lanes, job.results, 1, job.given.size(1)}, float64_);
  const std::vector<at::Tensor> given = single_rows(job.given);
  std::vector<std::int64_t> products(lanes);
  const auto solve_some = [&](std::int64_t lane, std::int64_t begin, std::int64_t end) {
    if (lanes > 1) {
      keep_to_this_thread();
    }
    SolvingGroup group(job);
    for (std::int64_t local = begin; local < end; ++local) {
      ChunkedEvaluator worker(chunked_, shards(), local, 0);
      group.assign(worker, {{{shards().first_worker + local, shards().rows_of(local)}}}, given);
      group.solve();
      for (std::int64_t k = 0; k < job.results; ++k) {
        totals[lane][k].add_(group.result(k), plan.first_only ? 1 : shards().share_of(local));
      }
    }
    products[lane] = group.products();
  };
  tuned::run_lanes(lanes, solvers(plan), solve_some);
  count_products(std::reduce(products.begin(), products.end()));
  return totals.sum({0, 2});
}

// A model holds one point at a time, so there is nothing to gain from a group.
void ChunkedBackend::work_alone(const GroupWork& work) {
  for (const std::int64_t& local : work.workers) {
    ChunkedEvaluator worker(chunked_, shards(), local, work.memory_budget / 4);
    work.body({&local, 1}, worker);
  }
}

}  // namespace dingo
