#include "dingo/cluster/examiner.h"

#include <ATen/ATen.h>

#include <algorithm>

#include "dingo/derivatives/chunks/block_loss.h"

namespace dingo {
namespace {

at::Tensor column_squares(const Shards& shards) {
  const std::int64_t width = shards.features.size(1);
  at::Tensor sum = at::zeros({width}, shards.targets.options().dtype(at::kDouble));
  if (const at::Tensor& x = shards.features; x.is_sparse_csr()) {
    constexpr std::int64_t piece = 1 << 20;
    for (std::int64_t k = 0; k < x._nnz(); k += piece) {
      sum.index_add_(0, x.col_indices().slice(0, k, k + piece),
                     x.values().slice(0, k, k + piece).to(at::kDouble).square());
    }
    return sum / shards.total_rows;
  }
  for (const at::Tensor& rows :
       shards.features.split(std::max<std::int64_t>(1, (1 << 20) / width))) {
    sum += scaled_features(rows.to(at::kDouble), shards.scale, at::kDouble).square().sum(0);
  }
  return sum / shards.total_rows;
}

}  // namespace

Examiner::Examiner(const Problem& problem, Channel& channel, Workers& workers)
    : channel_(&channel),
      evaluate_(channel.add(
          [&workers](const Message& in) { return workers.value_and_gradient_at(in.vectors); })),
      move_(channel.add([&workers](const Message& in) {
        workers.move_to(in.vectors);
        return Message{};
      })),
      multiply_(channel.add(
          [&workers](const Message& in) { return Message{workers.hessian_products(in.vectors)}; })),
      squares_(channel.add_in(at::kDouble, [&problem](const Message& /*in*/) {
        return Message{column_squares(problem.train)};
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

at::Tensor Examiner::mean_squares() {
  return channel_->call(squares_, {}).vectors;
}

}  // namespace dingo
