#include "dingo/cluster/examiner.h"

#include <ATen/ATen.h>

#include "dingo/derivatives/stored_rows.h"

namespace dingo {

Examiner::Examiner(const Problem& problem, Channel& channel, Workers& workers)
    : channel_(&channel),
      evaluate_(channel.add([&workers](const Message& in) {
        const std::exception_ptr of_method = workers.refusal_;
        Message reply = workers.value_and_gradient_at(in.vectors);
        workers.refusal_ = of_method;
        return reply;
      })),
      move_(channel.add([&workers](const Message& in) {
        workers.move_to(in.vectors);
        return Message{};
      })),
      multiply_(channel.add(
          [&workers](const Message& in) { return Message{workers.hessian_products(in.vectors)}; })),
      squares_(channel.add_in(at::kDouble,
                              [&problem](const Message& /*in*/) {
                                return Message{column_powers(problem.train, 2) /
                                               problem.train.total_rows};
                              })),
      matrix_(channel.add_in(
          at::kDouble,
          [&workers](const Message& /*in*/) { return Message{workers.hessian_matrix()}; })),
      raise_(channel.add([&workers](const Message& /*in*/) {
        if (workers.refusal_) {
          std::rethrow_exception(workers.refusal_);
        }
        return Message{};
      })) {}

ValueAndGradient Examiner::evaluate(const at::Tensor& w) {
  const Message reply = channel_->call(evaluate_, {w});
  return {reply.numbers[0], reply[0]};
}

void Examiner::move_to(const at::Tensor& w) {
  channel_->call(move_, {w});
}

at::Tensor Examiner::product(const at::Tensor& v) {
  return channel_->call(multiply_, message({v}))[0];
}

at::Tensor Examiner::matrix() {
  return channel_->call(matrix_, {}).vectors;
}

at::Tensor Examiner::mean_squares() {
  return channel_->call(squares_, {}).vectors;
}

void Examiner::raise_refusal() {
  channel_->call(raise_, {});
}

}  // namespace dingo
