#include "dingo/baselines/sgd.h"

#include <ATen/ATen.h>

#include <cmath>
#include <string>

#include "dingo/core/random.h"

namespace dingo {

void SgdOptions::describe(OptionVisitor& visitor) {
  visitor.number("learning_rate", learning_rate, Range::positive(),
                 "the step size, which is constant");
  visitor.number("batch_fraction", batch_fraction, Range::between(0, 1),
                 "the share of each shard in a mini-batch, which has at least one row");
}

SyncSgd::SyncSgd(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      learning_rate_(options.learning_rate),
      gradient_(cluster.add_task([options](Workers& workers, const Message& in) {
        return message(
            {workers.batch_gradient(options.batch_fraction, std::llround(in.numbers[0]))});
      })) {}

Step SyncSgd::step(State& state) {
  cluster_->move_to(state.w);
  const at::Tensor g =
      cluster_->exchange(gradient_, {.numbers = {static_cast<double>(state.iteration)}})[0];
  state.w = state.w.sub(g, learning_rate_);
  return {.size = learning_rate_};
}

AsyncSgd::AsyncSgd(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      learning_rate_(options.learning_rate),
      gradient_(cluster.add_task([options](Workers& workers, const Message& in) {
        return message({workers.batch_gradient(options.batch_fraction, std::llround(in.numbers[0]),
                                               std::llround(in.numbers[1]))});
      })) {}

// The driver keeps the weights that each worker holds, and sends them when its turn comes. That is
// one message each way, as on a real server, and a checkpoint needs nothing from the workers.
Step AsyncSgd::step(State& state) {
  const std::int64_t worker =
      Random(cluster_->seed(), Draw::arrival, state.iteration).below(cluster_->size());
  const at::Tensor start = state.tensors.try_emplace("start", state.w).first->second;
  at::Tensor& held =
      state.tensors.try_emplace("held/" + std::to_string(worker), start).first->second;

  cluster_->move_to(held);
  const Message request{
      .numbers = {static_cast<double>(state.iteration), static_cast<double>(worker)}};
  const at::Tensor share = cluster_->exchange_with(worker, gradient_, request)[0];
  // The reply has the weight s_i/n, so m times it is the gradient, unbiased on uneven shards too.
  state.w = state.w.sub(share, learning_rate_ * static_cast<double>(cluster_->size()));
  held = state.w;
  return {.size = learning_rate_};
}

DINGO_REGISTER_METHOD(SyncSgd, "sync-sgd", "the average of mini-batch gradients");
DINGO_REGISTER_METHOD(AsyncSgd, "async-sgd", "one worker's stale mini-batch gradient at a time");

}  // namespace dingo
