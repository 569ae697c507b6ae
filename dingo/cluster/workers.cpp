#include "dingo/cluster/workers.h"

#include <ATen/ATen.h>

#include <mutex>
#include <numeric>
#include <vector>

#include "dingo/cluster/local_crew.h"
#include "dingo/cluster/rank_workers.h"
#include "dingo/core/random.h"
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

template <typename Job>
void add_l2(Job& job, const Problem& problem) {
  const Shift shift = Penalty(problem).plus({job.shift, job.diagonal});
  job.shift = shift.uniform;
  job.diagonal = shift.diagonal;
}

}  // namespace

Workers::Workers(const Problem& problem) : rank_(std::make_shared<RankWorkers>(problem)) {}

Backend& Workers::backend() const {
  return rank_->backend(one_);
}

Penalty Workers::penalty() const {
  return one_ ? Penalty(rank_->problem(), rank_->problem().train.share_of(*one_))
              : rank_->penalty();
}

const at::Tensor& Workers::point() const {
  return rank_->point();
}

void Workers::move_to(const at::Tensor& w) {
  rank_->move_to(w);
}

std::int64_t Workers::products() const {
  return rank_->products();
}

SolverTally Workers::take_tally() {
  return std::exchange(rank_->tally, {});
}

std::int64_t Workers::memory_budget() const {
  return rank_->problem().memory_budget();
}

Message Workers::value_and_gradient() {
  const Evaluation loss = rank_->tried([&] { return backend().here(); }, point());
  Message sums = regularised(loss, penalty(), point());
  rank_->remember(sums, one_ ? std::nullopt : std::optional(rank_->term_values()));
  return sums;
}

bool Workers::has_evaluated(const at::Tensor& w) const {
  return !one_ && rank_->here() != nullptr && w.equal(point());
}

Message Workers::value_and_gradient_at(const at::Tensor& w) {
  if (has_evaluated(w)) {
    return {rank_->here()->sums.vectors.clone(), rank_->here()->sums.numbers};
  }
  return regularised(rank_->tried([&] { return backend().evaluate(w); }, w), penalty(), w);
}

Message Workers::along(const at::Tensor& p, std::span<const double> steps, bool gradients) {
  Evaluation loss;
  try {
    loss = backend().along(p, steps, gradients);
  } catch (const std::exception& error) {
    if (!may_be_due_to_point(error)) {
      throw;
    }
    // One step at a time, to find those at which the model throws.
    const at::Tensor slopes = gradients ? rank_->unknown(std::ssize(steps)) : at::Tensor();
    loss = {at::empty({std::ssize(steps)}, at::kDouble), slopes};
    for (std::int64_t k = 0; k < std::ssize(steps); ++k) {
      const auto there = [&] { return backend().along(p, steps.subspan(k, 1), gradients); };
      const Evaluation one = rank_->tried(there, point().add(p, steps[k]));
      loss.values[k] = one.values.item<double>();
      if (gradients) {
        slopes[k].copy_(one.gradients[0]);
      }
    }
  }
  Message reply{loss.gradients, to_numbers(loss.values)};
  penalty().add_along(point(), p, steps, reply.numbers, reply.vectors);
  return reply;
}

at::Tensor Workers::hessian_products(const at::Tensor& vectors) {
  return rank_->outside() ? rank_->unknown(vectors.size(0))
                          : penalty().add_gradients(backend().hessian_products(vectors), vectors);
}

at::Tensor Workers::hessian_matrix() {
  return rank_->outside() ? rank_->unknown(point().numel())
                          : penalty().plus({}).added_to(backend().hessian_matrix(point()));
}

at::Tensor Workers::batch_gradient(double fraction, std::int64_t draw,
                                   std::optional<std::int64_t> only) {
  const Shards& shards = rank_->problem().train;
  std::int64_t first = one_.value_or(0);
  std::int64_t last = one_ ? first + 1 : shards.workers();
  if (only) {
    const std::int64_t local = *only - shards.first_worker;
    if (local < first || local >= last) {
      return at::zeros_like(point(), at::kDouble);
    }
    first = local;
    last = local + 1;
  }
  const auto n = static_cast<double>(shards.total_rows);
  Batch batch;
  Trainer* trainer = rank_->trainer();
  const at::Tensor trained =
      trainer != nullptr ? at::zeros_like(point(), at::kDouble) : at::Tensor();
  std::vector<std::int64_t> rows;
  for (std::int64_t local = first; local < last; ++local) {
    rows.resize(shards.rows_of(local));
    std::iota(rows.begin(), rows.end(), shards.offsets[local]);
    const auto s = static_cast<double>(rows.size());
    const std::int64_t size = batch_size(fraction, std::ssize(rows));
    Random(rank_->problem().options.seed, Draw::batch, draw, shards.first_worker + local)
        .shuffle(rows, size);
    if (trainer != nullptr) {
      const std::uint64_t seed = Random(rank_->problem().options.seed, "dropout of a batch", draw,
                                        shards.first_worker + local)
                                     .next();
      trained.add_(trainer->gradient(local, std::span(rows).first(size), point(), seed),
                   s / n / static_cast<double>(size));
    }
    batch.rows.insert(batch.rows.end(), rows.begin(), rows.begin() + size);
    batch.weights.insert(batch.weights.end(), size, s / n / static_cast<double>(size));
  }
  return rank_->penalty(first, last)
      .add_gradients(trainer != nullptr ? trained : rank_->backend().batch_gradient(batch),
                     point());
}

at::Tensor Workers::solve_in_groups(GroupSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), rank_->tally, mutex);
  add_l2(job, rank_->problem());
  return rank_->outside() ? rank_->unknown(job.results)
                          : backend().solve_in_groups(job, memory_budget());
}

at::Tensor Workers::solve(LocalSolve job) {
  std::mutex mutex;
  job.solve = tallied(std::move(job.solve), rank_->tally, mutex);
  add_l2(job, rank_->problem());
  if (!job.first_only || !point().defined() || job.given.scalar_type() == point().scalar_type()) {
    return rank_->outside() ? rank_->unknown(job.results) : backend().solve_locally(job);
  }
  job.diagonal = job.diagonal.defined() ? job.diagonal.to(at::kFloat) : job.diagonal;
  return rank_->narrow_backend().solve_locally(job);
}

}  // namespace dingo
