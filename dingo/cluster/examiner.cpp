#include "dingo/cluster/examiner.h"

#include <ATen/ATen.h>

#include <algorithm>

#include "dingo/cluster/rank_workers.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/broken_row.h"

namespace dingo {
namespace {

constexpr std::int64_t letters = 512;  // Each rank has so many of a reply's numbers for its words.

}  // namespace

Examiner::Examiner(const Problem& problem, Channel& channel, Workers& workers)
    : problem_(&problem),
      channel_(&channel),
      evaluate_(channel.add([&workers](const Message& in) {
        std::exception_ptr& refusal = RankWorkers::behind(workers).refusal;
        const std::exception_ptr of_method = refusal;
        Tensors gradients;
        std::vector<double> values;
        for (const at::Tensor& point : in.vectors.unbind()) {
          const Message there = workers.value_and_gradient_at(point);
          gradients.push_back(there.vectors);
          values.push_back(there.numbers[0]);
        }
        refusal = of_method;
        return message(gradients, values);
      })),
      move_(channel.add([&workers](const Message& in) {
        workers.move_to(in.vectors);
        return Message{};
      })),
      multiply_(channel.add(
          [&workers](const Message& in) { return Message{workers.hessian_products(in.vectors)}; })),
      squares_(channel.add_in(at::kDouble,
                              [&problem](const Message& /*in*/) {
                                return Message{share_of_mean_squares(problem.train)};
                              })),
      matrix_(channel.add_in(
          at::kDouble,
          [&workers](const Message& /*in*/) { return Message{workers.hessian_matrix()}; })),
      raise_(channel.add([&workers](const Message& /*in*/) {
        if (const std::exception_ptr refusal = RankWorkers::behind(workers).refusal) {
          std::rethrow_exception(refusal);
        }
        return Message{};
      })),
      search_(channel.add([&problem](const Message& /*in*/) {
        const std::string words = first_broken_row(problem);
        Message reply{{}, std::vector<double>(letters * problem.transport->size())};
        std::copy_n(words.begin(), std::min<std::int64_t>(std::ssize(words), letters - 1),
                    reply.numbers.begin() + letters * problem.transport->rank());
        return reply;
      })) {}

std::vector<ValueAndGradient> Examiner::evaluate_each(Tensors points) {
  for (at::Tensor& point : points) {
    point = problem_->box.project(point.to(problem_->options.dtype));
  }
  const Message reply = channel_->call(evaluate_, message(points));
  std::vector<ValueAndGradient> each;
  for (const at::Tensor& point : points) {
    const std::int64_t k = std::ssize(each);
    each.push_back({reply.numbers[k] + problem_->box.value(point), reply[k].to(at::kDouble)});
  }
  return each;
}

void Examiner::move_to(const at::Tensor& w) {
  channel_->call(move_, {w});
}

at::Tensor Examiner::product(const at::Tensor& v, const at::Tensor& free) {
  const at::Tensor moved = (free.defined() ? v * free : v).to(problem_->options.dtype).contiguous();
  const at::Tensor result =
      channel_->call(multiply_, message({moved})).vectors.view_as(v).to(at::kDouble);
  return free.defined() ? at::where(free > 0, result, v) : result;
}

at::Tensor Examiner::matrix() {
  return channel_->call(matrix_, {}).vectors;
}

std::string Examiner::broken_row() {
  const std::vector<double> all = channel_->call(search_, {}).numbers;
  const auto begin = std::ranges::find_if(all, [](double letter) { return letter != 0; });
  return {begin, std::find(begin, all.end(), 0)};
}

at::Tensor Examiner::mean_squares() {
  return channel_->call(squares_, {}).vectors;
}

void Examiner::raise_refusal() {
  channel_->call(raise_, {});
}

}  // namespace dingo
