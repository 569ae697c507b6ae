#include "dingo/cluster/rank_workers.h"

#include <ATen/ATen.h>

#include <cmath>
#include <numeric>
#include <utility>

#include "dingo/cluster/interruption.h"
#include "dingo/cluster/local_crew.h"
#include "dingo/core/error.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/backends.h"

namespace dingo {

bool may_be_due_to_point(const std::exception& error) {
  return dynamic_cast<const InputError*>(&error) == nullptr &&
         dynamic_cast<const Interruption*>(&error) == nullptr &&
         dynamic_cast<const std::bad_alloc*>(&error) == nullptr &&
         dynamic_cast<const c10::OutOfMemoryError*>(&error) == nullptr;
}

Message regularised(const Evaluation& loss, const Penalty& penalty, const at::Tensor& w) {
  return {penalty.add_gradients(loss.gradients, w),
          {loss.values.item<double>() + penalty.value(w)}};
}

Penalty RankWorkers::penalty(std::int64_t first, std::int64_t last) const {
  double mass = 0;
  for (std::int64_t local = first; local < last; ++local) {
    mass += problem_->train.mass_of(local);
  }
  return Penalty(*problem_, mass / static_cast<double>(problem_->train.total_rows));
}

Workers RankWorkers::sums(const Request& request) {
  return {shared_from_this(),
          request.workers.empty()
              ? std::nullopt
              : std::optional(request.workers[0] - problem_->train.first_worker)};
}

Answer RankWorkers::in_crews(const Request& request, WorkerState& state,
                             const Cluster::CrewWork& work, std::int64_t most_at_once) {
  constexpr std::int64_t vectors = 16;  // That a task may hold, with its solver's and temporaries.
  const Shards& shards = problem_->train;
  const at::Tensor& like = problem_->start;
  GroupWork groups{
      .workers = request.workers,
      .most_at_once = most_at_once,
      .bytes_each = vectors * static_cast<std::int64_t>(like.nbytes()) + state.working_bytes(),
      .memory_budget = problem_->memory_budget(),
      .body = nullptr};
  for (std::int64_t& worker : groups.workers) {
    worker -= shards.first_worker;
  }
  if (groups.workers.empty()) {
    groups.workers.resize(shards.workers());
    std::iota(groups.workers.begin(), groups.workers.end(), 0);
  }

  // Rank 0 takes copies, since its request is the driver's own.
  Tensors given;
  for (const at::Tensor& tensor : request.tensors) {
    given.push_back(dense(tensor).to(like.device(), tensor.scalar_type(), false,
                                     /*copy=*/problem_->transport->rank() == 0,
                                     at::MemoryFormat::Contiguous));
  }
  const auto changes = [&] {
    std::int64_t sum = 0;
    for (const at::Tensor& tensor : given) {
      sum += tensor.is_inference() ? 0 : tensor._version();
    }
    return sum;
  };
  const std::int64_t before = changes();

  const CrewContext context{problem_, &backend(), &state, w_, request.iteration, request.serial};
  Answer answer;
  groups.body = [&](std::span<const std::int64_t> locals, Evaluator& evaluator) {
    LocalCrew crew(context, locals, evaluator);
    answer.join(Answer::of(crew, work(crew, given), like.options(), request.remote));
    if (changes() != before) {
      throw InputError(
          "a task changed its request in place, which the next workers would see; clone it first");
    }
    crew.store_state();
    answer.counters.products += crew.products();
    answer.counters.solves.add(crew.workspace().tally());
  };
  backend().work_alone(groups);
  return answer;
}

void RankWorkers::move_to(const at::Tensor& w) {
  w_ = w;
  here_.sums.numbers.clear();
  outside_ = false;
  backend().move_to(w);
  if (single_) {
    single_->move_to(w);
  }
}

Backend& RankWorkers::backend(std::optional<std::int64_t> one) {
  if (!backend_) {
    backend_ = backend_of(*problem_, problem_->train);
  }
  if (one && single_of_ != *one) {
    other_products_ += single_ ? single_->products() : 0;
    single_ = backend_->of_worker(*one);
    single_of_ = *one;
    single_->move_to(w_);
  }
  return one ? *single_ : *backend_;
}

Backend& RankWorkers::narrow_backend() {
  if (!narrow_) {
    narrow_ = model_backend(*problem_, one_shard(problem_->train, 0), at::kFloat);
  }
  narrow_->move_to(w_.to(at::kFloat));
  return *narrow_;
}

Evaluation RankWorkers::tried(const std::function<Evaluation()>& evaluate, const at::Tensor& w) {
  try {
    Evaluation found = evaluate();
    last_loss_ = found.values;
    return found;
  } catch (const std::exception& error) {
    if (!may_be_due_to_point(error) || w.equal(problem_->start)) {
      throw;
    }
    refusal = std::current_exception();
  }
  const at::Tensor gradient = unknown(1);
  return {gradient.new_full({1}, INFINITY), gradient};
}

std::vector<double> RankWorkers::term_values() {
  const bool linear_term = problem_->terms && problem_->linear_head && last_loss_.defined();
  return linear_term ? std::vector{last_loss_.item<double>()} : backend().term_values();
}

at::Tensor RankWorkers::unknown(std::int64_t count) const {
  const at::Tensor& like = problem_->start;
  return at::full({count, like.numel()}, NAN, like.options().dtype(at::kDouble));
}

void RankWorkers::remember(const Message& sums, std::optional<std::vector<double>> terms) {
  outside_ = refusal && std::isinf(sums.numbers[0]);
  if (terms) {
    // A copy, since the task may change its answer in place.
    at::Tensor& gradient = here_.sums.vectors;
    gradient = gradient.defined() ? gradient.copy_(sums.vectors) : sums.vectors.clone();
    here_.sums.numbers = sums.numbers;
    here_.terms = std::move(*terms);
    ++evaluations;
  }
}

std::int64_t RankWorkers::products() const {
  std::int64_t sum = other_products_;
  for (const Backend* one : {backend_.get(), single_.get(), narrow_.get()}) {
    sum += one != nullptr ? one->products() : 0;
  }
  return sum;
}

}  // namespace dingo
