#include "dingo/cluster/workers.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <mutex>
#include <numeric>
#include <vector>

#include "dingo/cluster/interruption.h"
#include "dingo/cluster/local_crew.h"
#include "dingo/core/random.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/penalty.h"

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

double share_between(const Shards& shards, std::int64_t first, std::int64_t last) {
  double mass = 0;
  for (std::int64_t local = first; local < last; ++local) {
    mass += shards.mass_of(local);
  }
  return mass / static_cast<double>(shards.total_rows);
}

bool may_be_due_to_point(const std::exception& error) {
  return dynamic_cast<const InputError*>(&error) == nullptr &&
         dynamic_cast<const Interruption*>(&error) == nullptr &&
         dynamic_cast<const std::bad_alloc*>(&error) == nullptr &&
         dynamic_cast<const c10::OutOfMemoryError*>(&error) == nullptr;
}

}  // namespace

Workers::Workers(const Problem& problem)
    : problem_(&problem), share_(share_between(problem.train, 0, problem.train.workers())) {}

Backend& Workers::backend() {
  if (!backend_) {
    backend_ = backend_of(*problem_, problem_->train);
  }
  return *backend_;
}

void Workers::move_to(const at::Tensor& w) {
  w_ = w;
  here_.numbers.clear();
  outside_ = false;
  backend().move_to(w);
  if (single_) {
    single_->move_to(w);
  }
}

Backend& Workers::addressed() {
  if (!only_) {
    return backend();
  }
  if (const auto worker = *only_; std::exchange(single_of_, worker) != worker) {
    earlier_products_ += single_ ? single_->products() : 0;
    single_ = backend().of_worker(worker);
    single_->move_to(w_);
  }
  return *single_;
}

Penalty Workers::penalty() const {
  return Penalty(*problem_, only_ ? problem_->train.share_of(*only_) : share_);
}

std::int64_t Workers::products() const {
  return (backend_ ? backend_->products() : 0) + earlier_products_ +
         (single_ ? single_->products() : 0) + (narrow_ ? narrow_->products() : 0);
}

Message Workers::regularised(const Evaluation& loss, const at::Tensor& w) const {
  return {penalty().add_gradients(loss.gradients, w),
          {loss.values.item<double>() + penalty().value(w)}};
}

template <typename Job>
void Workers::add_l2(Job& job) const {
  const Shift shift = Penalty(*problem_).plus({job.shift, job.diagonal});
  job.shift = shift.uniform;
  job.diagonal = shift.diagonal;
}

at::Tensor Workers::unknown(std::int64_t count) const {
  const at::Tensor& like = problem_->start;
  return at::full({count, like.numel()}, NAN, like.options().dtype(at::kDouble));
}

Evaluation Workers::tried(const std::function<Evaluation()>& evaluate, const at::Tensor& w) {
  try {
    return evaluate();
  } catch (const std::exception& error) {
    if (!may_be_due_to_point(error) || w.equal(problem_->start)) {
      throw;
    }
    refusal_ = std::current_exception();
  }
  const at::Tensor gradient = unknown(1);
  return {gradient.new_full({1}, INFINITY), gradient};
}

Message Workers::value_and_gradient() {
  const Evaluation loss = tried([&] { return addressed().here(); }, w_);
  return remember(loss, backend().term_values());
}

Message Workers::remember(const Evaluation& loss, std::vector<double> terms) {
  Message answer = regularised(loss, w_);
  outside_ = refusal_ && std::isinf(answer.numbers[0]);
  if (only_) {
    return answer;
  }
  // A copy, since the task may change its answer in place.
  here_.vectors =
      here_.vectors.defined() ? here_.vectors.copy_(answer.vectors) : answer.vectors.clone();
  here_.numbers = answer.numbers;
  terms_here_ = std::move(terms);
  return answer;
}

bool Workers::has_evaluated(const at::Tensor& w) const {
  return !only_ && !here_.numbers.empty() && w.equal(w_);
}

Message Workers::value_and_gradient_at(const at::Tensor& w) {
  return has_evaluated(w) ? Message{here_.vectors.clone(), here_.numbers}
                          : regularised(tried([&] { return addressed().evaluate(w); }, w), w);
}

Message Workers::along(const at::Tensor& p, std::span<const double> steps, bool gradients) {
  Evaluation loss;
  try {
    loss = addressed().along(p, steps, gradients);
  } catch (const std::exception& error) {
    if (!may_be_due_to_point(error)) {
      throw;
    }
    // One step at a time, to find those at which the model throws.
    const at::Tensor slopes = gradients ? unknown(std::ssize(steps)) : at::Tensor();
    loss = {at::empty({std::ssize(steps)}, at::kDouble), slopes};
    for (std::int64_t k = 0; k < std::ssize(steps); ++k) {
      const auto there = [&] { return addressed().along(p, steps.subspan(k, 1), gradients); };
      const Evaluation one = tried(there, w_.add(p, steps[k]));
      loss.values[k] = one.values.item<double>();
      if (gradients) {
        slopes[k].copy_(one.gradients[0]);
      }
    }
  }
  Message reply{loss.gradients, to_numbers(loss.values)};
  penalty().add_along(w_, p, steps, reply.numbers, reply.vectors);
  return reply;
}

at::Tensor Workers::hessian_products(const at::Tensor& vectors) {
  return outside_ ? unknown(vectors.size(0))
                  : penalty().add_gradients(addressed().hessian_products(vectors), vectors);
}

at::Tensor Workers::hessian_matrix() {
  return outside_ ? unknown(w_.numel())
                  : penalty().plus({}).added_to(addressed().hessian_matrix(w_));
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
  return Penalty(*problem_, share_between(shards, first, last))
      .add_gradients(backend().batch_gradient(batch), w_);
}

at::Tensor Workers::solve_in_groups(GroupSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  add_l2(job);
  return outside_ ? unknown(job.results)
                  : addressed().solve_in_groups(job, problem_->memory_budget());
}

at::Tensor Workers::solve(LocalSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), tally_, mutex);
  add_l2(job);
  if (!job.first_only || !w_.defined() || job.given.scalar_type() == w_.scalar_type()) {
    return outside_ ? unknown(job.results) : addressed().solve_locally(job);
  }
  if (!narrow_) {
    narrow_ = float32_backend_of(*problem_, one_shard(problem_->train, 0));
  }
  narrow_->move_to(w_.to(at::kFloat));
  job.diagonal = job.diagonal.defined() ? job.diagonal.to(at::kFloat) : job.diagonal;
  return narrow_->solve_locally(job);
}

}  // namespace dingo
