#include "dingo/cluster/scorer.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <optional>

#include "dingo/cluster/rank_workers.h"
#include "dingo/models/training.h"
#include "dingo/problem/backends.h"
#include "dingo/solvers/numbers.h"

// A reply has two numbers for each score: a sum, and what it is divided by.

namespace dingo {
namespace {

std::array<double, 2> summed_score(Backend& backend, Scorer::Score score, const at::Tensor& w,
                                   bool trial) {
  const Shards& shards = backend.shards();
  const double mass = shards.mass();
  if (mass == 0) {
    return {};
  }
  try {
    if (score == Scorer::Score::loss) {
      return {backend.evaluate(w).values.item<double>() * static_cast<double>(shards.total_rows),
              mass};
    }
    const at::Tensor correct = backend.count_correct(w);
    return correct.defined()
               ? std::array{correct.item<double>(), static_cast<double>(shards.rows())}
               : std::array<double, 2>();
  } catch (const std::exception& error) {
    if (!trial || !may_be_due_to_point(error)) {
      throw;
    }
    return {NAN, 1};
  }
}

}  // namespace

Scorer::Scorer(const Problem& problem, Channel& channel)
    : problem_(&problem),
      channel_(&channel),
      handler_(channel.add([this](const Message& request) { return answer(request); })) {}

Message Scorer::answer(const Message& request) {
  const Problem& problem = *problem_;
  const auto rows = static_cast<Rows>(request.numbers[0]);
  const auto score = static_cast<Score>(request.numbers[1]);
  const at::Tensor w = request[0];
  const bool trial = !w.equal(problem.start);
  const bool held_out = rows == Rows::validation || rows == Rows::test;
  const std::optional<Shards>& others = rows == Rows::test ? problem.test : problem.validation;
  Message reply{
      {}, std::vector<double>(rows == Rows::workers ? 2 * problem.options.cluster.workers : 2)};
  if (held_out && !others) {
    return reply;
  }
  std::unique_ptr<Backend>& backend = backends_.at(held_out ? static_cast<std::size_t>(rows) : 0);
  if (!backend) {
    backend = held_out ? model_backend(problem, *others, problem.options.dtype)
                       : backend_of(problem, problem.train);
  }
  std::optional<Training::Use> evaluating;
  if (problem.training) {
    evaluating.emplace(*problem.training, Mode::evaluate,
                       at::tensor(request.numbers, at::kDouble).slice(0, 2));
  }
  if (rows != Rows::workers) {
    std::ranges::copy(summed_score(*backend, score, w, trial), reply.numbers.begin());
  }
  for (std::int64_t local = 0; rows == Rows::workers && local < problem.train.workers(); ++local) {
    std::ranges::copy(summed_score(*backend->of_worker(local), score, w, trial),
                      reply.numbers.begin() + 2 * (problem.train.first_worker + local));
  }
  return reply;
}

std::vector<double> Scorer::scores(Rows rows, Score score, const at::Tensor& w,
                                   const at::Tensor& statistics) {
  std::vector<double> given = statistics.defined() ? to_numbers(statistics) : std::vector<double>();
  given.insert(given.begin(), {static_cast<double>(rows), static_cast<double>(score)});
  const std::vector<double> sums = channel_->call(handler_, message({w}, given)).numbers;
  std::vector<double> found;
  for (std::size_t k = 0; k < sums.size(); k += 2) {
    if (sums[k + 1] > 0) {
      found.push_back(sums[k] / sums[k + 1]);
    }
  }
  return found;
}

}  // namespace dingo
