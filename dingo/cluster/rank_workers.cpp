#include "dingo/cluster/rank_workers.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <string_view>
#include <utility>

#include "dingo/cluster/interruption.h"
#include "dingo/cluster/link.h"
#include "dingo/cluster/local_crew.h"
#include "dingo/core/error.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/backends.h"

namespace dingo {

bool may_be_due_to_point(const std::exception& error) {
  // After an error of the GPU, or an assertion on it, every later call fails too. It may have
  // passed through Python.
  const std::string_view message = error.what();
  const auto says = [&](const char* words) { return message.find(words) != message.npos; };
  return std::ranges::none_of(
             std::array{"CUDA error", "CUDA out of memory", "cuDNN error", "cusolver error"},
             says) &&
         dynamic_cast<const InputError*>(&error) == nullptr &&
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

Workers RankWorkers::sums(std::optional<std::int64_t> worker) {
  return {shared_from_this(),
          worker ? std::optional(*worker - problem_->train.first_worker) : worker};
}

std::vector<std::int64_t> RankWorkers::asked(const Request& request) const {
  std::vector<std::int64_t> workers = request.workers;
  if (workers.empty()) {
    workers.resize(problem_->train.workers());
    std::iota(workers.begin(), workers.end(), problem_->train.first_worker);
  }
  return workers;
}

Answer RankWorkers::one_by_one(const Request& request, Link& link, Cut cut, at::ScalarType type,
                               const std::function<Message(Workers)>& work) {
  constexpr std::int64_t numbers_together = 1 << 18;
  const std::vector<std::int64_t> workers = asked(request);
  Answer answer;
  Members members;
  Tensors vectors;
  for (const std::int64_t worker : workers) {
    // A view gives the worker's term of the average, and the link carries the worker's own vectors.
    const double share = problem_->train.share_of(worker - problem_->train.first_worker);
    const Message reply = work(sums(worker));
    outside_ = false;
    answer.join(Answer::of_numbers(reply.numbers));
    members.workers.push_back(worker);
    members.shares.push_back(share);
    if (reply.vectors.defined()) {
      vectors.push_back((reply.vectors / (share > 0 ? share : 1)).to(type));
    }
    if (worker == workers.back() ||
        (!vectors.empty() && std::ssize(vectors) * vectors[0].numel() >= numbers_together)) {
      const Reply together =
          vectors.empty() ? Reply() : Reply{averaged(at::stack(std::exchange(vectors, {})))};
      answer.join(link.send_up(request, std::exchange(members, {}), together, cut));
    }
  }
  return answer;
}

Answer RankWorkers::in_crews(const Request& request, WorkerState& state, Link& link,
                             const Cluster::CrewWork& work, std::int64_t most_at_once) {
  constexpr std::int64_t vectors = 16;  // That a task may hold, with its solver's and temporaries.
  const Shards& shards = problem_->train;
  const at::Tensor& like = problem_->start;
  GroupWork groups{
      .workers = asked(request),
      .most_at_once = most_at_once,
      .bytes_each = vectors * static_cast<std::int64_t>(like.nbytes()) + state.working_bytes(),
      .memory_budget = problem_->memory_budget(),
      .body = nullptr};
  for (std::int64_t& worker : groups.workers) {
    worker -= shards.first_worker;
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

  const CrewContext context{problem_,          &backend(),     &state,   w_,
                            request.iteration, request.serial, trainer()};
  Answer answer;
  groups.body = [&](std::span<const std::int64_t> locals, Evaluator& evaluator) {
    LocalCrew crew(context, locals, evaluator);
    Members members;
    for (std::int64_t i = 0; i < crew.size(); ++i) {
      members.workers.push_back(crew.worker(i));
      members.shares.push_back(crew.share(i));
    }
    answer.join(link.send_up(request, members, work(crew, given), Cut::whole));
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
}

Backend& RankWorkers::backend(std::optional<std::int64_t> one) {
  if (!backend_) {
    backend_ = backend_of(*problem_, problem_->train);
  }
  if (!one) {
    return *backend_;
  }
  if (!singles_.contains(*one) && !singles_.empty() &&
      (problem_->in_step || problem_->derivative_path() == "autograd")) {
    other_products_ += singles_.begin()->second.first->products();
    singles_.clear();
  }
  auto& [single, point] = singles_[*one];
  if (!single) {
    single = backend_->of_worker(*one);
  }
  if (!point.is_same(w_)) {
    single->move_to(point = w_);
  }
  return *single;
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
  for (const Backend* one : {backend_.get(), narrow_.get()}) {
    sum += one != nullptr ? one->products() : 0;
  }
  for (const auto& entry : singles_) {
    sum += entry.second.first->products();
  }
  return sum;
}

}  // namespace dingo
