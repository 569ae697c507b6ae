#include "dingo/cluster/workers.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include <algorithm>
#include <mutex>
#include <numeric>
#include <vector>

#include "dingo/cluster/local_crew.h"
#include "dingo/core/random.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/solvers/upload.h"
#include "dingo/solvers/vector_ops.h"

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

/// Adds `factor` times `x`, or its only row, to each row of the float64 `sums`. On the CPU LibTorch
/// would first make a float64 copy of `x`.
void add_scaled(const at::Tensor& sums, const at::Tensor& x, double factor) {
  if (!x.is_cpu() || x.scalar_type() != at::kFloat || !x.is_contiguous()) {
    sums.add_(x, factor);
    return;
  }
  const float* from = x.const_data_ptr<float>();
  for (std::int64_t first = 0; first < sums.numel(); first += x.numel()) {
    double* to = sums.mutable_data_ptr<double>() + first;
    at::parallel_for(0, x.numel(), 1 << 15, [=](std::int64_t begin, std::int64_t end) {
#pragma omp simd
      for (std::int64_t j = begin; j < end; ++j) {
        to[j] += factor * from[j];
      }
    });
  }
}

double share_between(const Shards& shards, std::int64_t first, std::int64_t last) {
  double mass = 0;
  for (std::int64_t local = first; local < last; ++local) {
    mass += shards.mass_of(local);
  }
  return mass / static_cast<double>(shards.total_rows);
}

}  // namespace

Workers::Workers(const Problem& problem)
    : problem_(&problem),
      derivatives_(problem.derivatives(problem.train)),
      l2_share_(problem.l2 * share_between(problem.train, 0, problem.train.workers())) {}

void Workers::move_to(const at::Tensor& w) {
  w_ = w;
  here_.numbers.clear();
  derivatives_->move_to(w);
  if (single_) {
    single_->move_to(w);
  }
}

Derivatives& Workers::addressed() {
  if (!only_) {
    return *derivatives_;
  }
  if (std::exchange(single_of_, *only_) != *only_) {
    earlier_products_ += single_ ? single_->products() : 0;
    single_ = problem_->derivatives(one_shard(problem_->train, *only_));
    single_->move_to(w_);
  }
  return *single_;
}

double Workers::l2_share() const {
  return only_ ? problem_->l2 * problem_->train.share_of(*only_) : l2_share_;
}

std::int64_t Workers::products() const {
  return derivatives_->products() + earlier_products_ + (single_ ? single_->products() : 0);
}

Message Workers::regularised(const Evaluation& loss, const at::Tensor& w) const {
  const at::Tensor covered = problem_->penalised_part(w).contiguous();
  add_scaled(loss.gradients, covered, l2_share());
  return {loss.gradients,
          {loss.values.item<double>() + l2_share() / 2 * dingo::dot(covered, covered)}};
}

template <typename Job>
void Workers::add_l2(Job& job) const {
  job.shift += problem_->l2;
  if (problem_->penalised.defined()) {
    const at::Tensor exempt = (problem_->penalised - 1) * problem_->l2;
    job.diagonal = job.diagonal.defined() ? job.diagonal + exempt : exempt;
  }
  job.small_basis = job.small_basis && !job.diagonal.defined();
}

Message Workers::value_and_gradient() {
  Message answer = regularised(addressed().here(), w_);
  if (only_) {
    return answer;
  }
  // A copy, since the task may change its answer in place.
  here_.vectors =
      here_.vectors.defined() ? here_.vectors.copy_(answer.vectors) : answer.vectors.clone();
  here_.numbers = answer.numbers;
  return answer;
}

bool Workers::has_evaluated(const at::Tensor& w) const {
  return !only_ && !here_.numbers.empty() && w.equal(w_);
}

Message Workers::value_and_gradient_at(const at::Tensor& w) {
  return has_evaluated(w) ? Message{here_.vectors.clone(), here_.numbers}
                          : regularised(addressed().evaluate(w), w);
}

Message Workers::along(const at::Tensor& p, std::span<const double> steps, bool gradients) {
  const Evaluation loss = addressed().along(p, steps, gradients);
  const at::Tensor w = problem_->penalised_part(w_);
  const at::Tensor direction = problem_->penalised_part(p).contiguous();
  const double ww = dingo::dot(w, w);
  const double wp = dingo::dot(w, direction);
  const double pp = dingo::dot(direction, direction);
  Message reply{loss.gradients, to_numbers(loss.values)};
  for (std::size_t k = 0; k < steps.size(); ++k) {
    reply.numbers[k] += l2_share() / 2 * (ww + steps[k] * (2 * wp + steps[k] * pp));
  }
  if (gradients) {
    add_scaled(loss.gradients, w, l2_share());
    loss.gradients.addr_(upload(steps, loss.gradients.options()), direction.to(at::kDouble), 1,
                         l2_share());
  }
  return reply;
}

at::Tensor Workers::hessian_products(const at::Tensor& vectors) {
  at::Tensor products = addressed().hessian_products(vectors);
  add_scaled(products, problem_->penalised_part(vectors), l2_share());
  return products;
}

at::Tensor Workers::batch_gradient(double fraction, std::int64_t draw,
                                   std::optional<std::int64_t> only) {
  const Shards& shards = problem_->train;
  std::int64_t first = only_.value_or(0);
  std::int64_t last = only_ ? first + 1 : shards.workers();
  if (only) {
    const std::int64_t local = *only - shards.first_worker;
    if (local < first || local >= last) {
      return at::zeros_like(w_, at::kDouble);
    }
    first = local;
    last = local + 1;
  }
  const auto n = static_cast<double>(shards.total_rows);
  Batch batch;
  std::vector<std::int64_t> rows;
  for (std::int64_t local = first; local < last; ++local) {
    rows.resize(shards.rows_of(local));
    std::iota(rows.begin(), rows.end(), shards.offsets[local]);
    const auto s = static_cast<double>(rows.size());
    const std::int64_t size = batch_size(fraction, std::ssize(rows));
    Random(problem_->options.seed, Draw::batch, draw, shards.first_worker + local)
        .shuffle(rows, size);
    batch.rows.insert(batch.rows.end(), rows.begin(), rows.begin() + size);
    batch.weights.insert(batch.weights.end(), size, s / n / static_cast<double>(size));
  }
  return derivatives_->batch_gradient(batch).add_(
      problem_->penalised_part(w_), problem_->l2 * share_between(shards, first, last));
}

at::Tensor Workers::solve_in_groups(GroupSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  add_l2(job);
  return addressed().solve_in_groups(job, problem_->memory_budget());
}

at::Tensor Workers::solve(LocalSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  add_l2(job);
  return addressed().solve_locally(job);
}

}  // namespace dingo
