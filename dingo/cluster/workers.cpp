#include "dingo/cluster/workers.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <mutex>
#include <numeric>
#include <vector>

#include "dingo/core/random.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

/// Adds what `solve` does with its workspace to the tally.
template <typename Local>
std::function<void(Local&)> tallied(std::function<void(Local&)> solve, SolverTally& tally,
                                    std::mutex& mutex) {
  return [solve = std::move(solve), &tally, &mutex](Local& local) {
    solve(local);
    const std::scoped_lock lock(mutex);
    tally.add(std::exchange(local.workspace().tally(), {}));
  };
}

}  // namespace

Workers::Workers(const Problem& problem)
    : problem_(&problem),
      derivatives_(problem.derivatives(problem.train)),
      l2_share_(problem.l2 * static_cast<double>(problem.train.rows()) /
                static_cast<double>(problem.train.total_rows)) {}

void Workers::move_to(const at::Tensor& w) {
  w_ = w;
  derivatives_->move_to(w);
}

Message Workers::regularised(const Evaluation& loss, const at::Tensor& points) const {
  const at::Tensor w = points.to(at::kDouble).view({-1, points.size(-1)});
  return {loss.gradients.defined() ? loss.gradients.add(w, l2_share_) : at::Tensor(),
          to_numbers(loss.values.add(w.square().sum(1), l2_share_ / 2))};
}

Message Workers::value_and_gradient() {
  return regularised(derivatives_->here(), w_);
}

Message Workers::value_and_gradient_at(const at::Tensor& w) {
  return regularised(derivatives_->evaluate(w), w);
}

Message Workers::along(const at::Tensor& p, std::span<const double> steps, bool gradients) {
  const at::Tensor a = upload(steps, p.options().dtype(at::kDouble));
  return regularised(derivatives_->along(p, steps, gradients),
                     at::addr(w_.to(at::kDouble), a, p.to(at::kDouble)));
}

at::Tensor Workers::hessian_products(const at::Tensor& vectors) {
  return derivatives_->hessian_products(vectors).add_(vectors, l2_share_);
}

at::Tensor Workers::batch_gradient(double fraction, std::int64_t draw,
                                   std::optional<std::int64_t> only) {
  const Shards& shards = problem_->train;
  const std::int64_t first = only ? *only - shards.first_worker : 0;
  const std::int64_t last = only ? first + 1 : shards.workers();
  const auto n = static_cast<double>(shards.total_rows);
  Batch batch;
  std::vector<std::int64_t> rows;
  for (std::int64_t local = first; local < last; ++local) {
    rows.resize(shards.rows_of(local));
    std::iota(rows.begin(), rows.end(), shards.offsets[local]);
    const auto s = static_cast<double>(rows.size());
    // The small term keeps a product such as 0.29 * 100 from rounding down to 28.
    const auto size = std::max<std::int64_t>(1, static_cast<std::int64_t>(fraction * s + 1e-9));
    Random(problem_->options.seed, Draw::batch, draw, shards.first_worker + local)
        .shuffle(rows, size);
    batch.rows.insert(batch.rows.end(), rows.begin(), rows.begin() + size);
    batch.weights.insert(batch.weights.end(), size, s / n / static_cast<double>(size));
  }
  const double share = static_cast<double>(shards.offsets[last] - shards.offsets[first]) / n;
  return derivatives_->batch_gradient(batch).add_(w_, problem_->l2 * share);
}

at::Tensor Workers::solve_in_groups(GroupSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  job.shift += problem_->l2;
  return derivatives_->solve_in_groups(job, problem_->memory_budget());
}

at::Tensor Workers::solve(LocalSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  job.shift += problem_->l2;
  return derivatives_->solve_locally(job);
}

}  // namespace dingo
