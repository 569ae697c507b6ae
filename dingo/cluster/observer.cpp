#include "dingo/cluster/observer.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/cluster/exchange.h"
#include "dingo/cluster/rank_workers.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/summands.h"
#include "dingo/solvers/numbers.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// A reply's numbers. The terms follow the value.
enum Place : std::uint8_t { rows_correct, rows_tested, ranks_skipped, whole_value };

}  // namespace

Observer::Observer(const Problem& problem, Channel& channel, Workers& workers,
                   std::function<bool()> interrupted)
    : problem_(&problem),
      box_(&problem.box),
      channel_(&channel),
      terms_(term_columns(problem).size()) {
  channel.exchange().watch(std::move(interrupted));
  const std::shared_ptr<Derivatives> test =
      problem.test ? model_backend(problem, *problem.test, problem.options.dtype) : nullptr;
  const double test_rows = problem.test ? static_cast<double>(problem.test->rows()) : 0;
  const auto measure = [&workers, test, test_rows](const Message& request) {
    RankWorkers& rank = RankWorkers::behind(workers);
    const at::Tensor w = request[0];
    const auto wanted = static_cast<Wanted>(request.numbers[0]);
    const bool known = workers.has_evaluated(w);
    const bool skipped = wanted == Wanted::known && !known;
    at::Tensor correct;
    if (test && wanted != Wanted::known) {
      std::optional<Training::Use> evaluating;
      if (const Training* training = rank.problem().training.get()) {
        evaluating.emplace(*training, Mode::evaluate,
                           at::tensor(request.numbers, at::kDouble).slice(0, 1));
      }
      correct = test->count_correct(w);
    }
    Message reply{{},
                  {correct.defined() ? correct.item<double>() : 0,
                   correct.defined() ? test_rows : 0, skipped ? 1.0 : 0.0}};
    if (wanted != Wanted::accuracy) {
      const Message sums = skipped ? Message{at::zeros_like(request.vectors), {0}}
                                   : workers.value_and_gradient_at(w);
      reply.vectors = sums.vectors;
      reply.numbers.push_back(sums.numbers[0]);
      std::ranges::copy(known ? rank.here()->terms : rank.term_values(),
                        std::back_inserter(reply.numbers));
    }
    return reply;
  };
  handler_ = channel.add_in(at::kDouble, measure);
  if (problem.training) {
    settle_ = channel.add_in(at::kDouble, [&workers](const Message& request) {
      return Message{{},
                     to_numbers(RankWorkers::behind(workers).trainer()->statistics_at(request[0]))};
    });
  }
}

at::Tensor Observer::statistics_at(const at::Tensor& w) {
  const Training* training = problem_->training.get();
  if (training == nullptr || trained().defined()) {
    return trained();
  }
  if (training->buffers.empty() || w.equal(problem_->start)) {
    return training->first;
  }
  return at::tensor(channel_->call(settle_, message({w})).numbers, at::kDouble);
}

Observation Observer::derive(const at::Tensor& w, const at::Tensor& gradient,
                             std::span<const double> values) const {
  Observation seen{.objective = values[0] + box_->value(w),
                   .gradient_norm = dingo::norm(box_->face(w, gradient.to(at::kDouble)).gradient),
                   .test_accuracy = std::nullopt,
                   .interrupted = channel_->exchange().interrupted(),
                   .terms = {values.begin() + 1, values.end()}};
  seen.terms.resize(terms_);
  return seen;
}

Observation Observer::ask(const at::Tensor& w, Wanted wanted, Observation seen) {
  std::vector<double> given{static_cast<double>(wanted)};
  if (problem_->training) {
    std::ranges::copy(to_numbers(may_test_ ? statistics_at(w) : problem_->training->first),
                      std::back_inserter(given));
  }
  const Message reply = channel_->call(handler_, message({w}, given));
  const std::span<const double> numbers(reply.numbers);
  seen = wanted == Wanted::accuracy ? seen : derive(w, reply[0], numbers.subspan(whole_value));
  if (numbers[rows_tested] > 0) {
    seen.test_accuracy = numbers[rows_correct] / numbers[rows_tested];
  }
  may_test_ = wanted == Wanted::known ? may_test_ : seen.test_accuracy.has_value();
  seen.interrupted = channel_->exchange().interrupted();
  seen.measured = numbers[ranks_skipped] == 0;
  return seen;
}

}  // namespace dingo
