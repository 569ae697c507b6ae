#include "dingo/cluster/examiner.h"

#include <ATen/ATen.h>

#include "dingo/cluster/rank_workers.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo {

Examiner::Examiner(const Problem& problem, Channel& channel, Workers& workers)
    : box_(&problem.box),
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
      })) {}

std::vector<ValueAndGradient> Examiner::evaluate_each(Tensors points) {
  for (at::Tensor& point : points) {
    point = box_->project(point);
  }
  const Message reply = channel_->call(evaluate_, message(points));
  std::vector<ValueAndGradient> each;
  for (const at::Tensor& point : points) {
    const std::int64_t k = std::ssize(each);
    each.push_back({reply.numbers[k] + box_->value(point), box_->face(point, reply[k]).gradient});
  }
  return each;
}

void Examiner::move_to(const at::Tensor& w) {
  channel_->call(move_, {w});
  if (box_->restricts()) {
    free_ = box_->face(w, channel_->call(evaluate_, message({w}))[0]).free;
  }
}

at::Tensor Examiner::product(const at::Tensor& v) {
  const at::Tensor moved = free_.defined() ? v * free_ : v;
  const at::Tensor result = channel_->call(multiply_, message({moved}))[0];
  return free_.defined() ? result * free_ + (v - moved) : result;
}

at::Tensor Examiner::matrix() {
  return within_face(channel_->call(matrix_, {}).vectors, free_);
}

at::Tensor Examiner::mean_squares() {
  return channel_->call(squares_, {}).vectors;
}

void Examiner::raise_refusal() {
  channel_->call(raise_, {});
}

}  // namespace dingo
