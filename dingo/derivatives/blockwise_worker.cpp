#include "dingo/derivatives/blockwise_worker.h"

#include <ATen/ATen.h>

namespace dingo {

BlockwiseWorker::BlockwiseWorker(ChunkedLoss& chunked, const Shards& shards, const LocalSolve& job)
    : chunked_(chunked),
      shards_(shards),
      shift_{job.shift, job.diagonal},
      results_(at::empty({job.results, job.given.size(1)}, job.given.options())),
      given_(job.given.unbind()),
      result_rows_(results_.unbind()) {}

void BlockwiseWorker::become(std::int64_t local) {
  local_ = local;
  chunks_ = chunked_.cut(shards_.offsets[local], shards_.offsets[local + 1]);
  chunked_.make_room(chunks_);
  own_hessian_.reset();
  gradient_.reset();
  results_.zero_();
}

// A shard of one chunk holds on to its Hessian, which another thread may drop to make room.
std::shared_ptr<BlockHessian> BlockwiseWorker::hessian(RowChunk chunk) {
  if (chunks_.size() == 1 && !own_hessian_) {
    own_hessian_ = chunked_.hessian(chunk);
  }
  return own_hessian_ ? own_hessian_ : chunked_.hessian(chunk);
}

void BlockwiseWorker::apply(const at::Tensor& x, const at::Tensor& y) {
  const at::Tensor v = x.flatten();
  at::Tensor sum = hessian(chunks_.front())->times(v);
  for (std::size_t k = 1; k < chunks_.size(); ++k) {
    sum = sum.to(at::kDouble).add_(hessian(chunks_[k])->times(v));
  }
  y.copy_(shift_.added(sum.mul_(shards_.mean_factor(local_)), v));
  ++products_;
}

void BlockwiseWorker::gradient_change(std::int64_t row, const at::Tensor& step,
                                      const at::Tensor& out) {
  const at::Tensor& w = chunked_.point();
  const at::Tensor u = step.flatten();
  at::Tensor change;
  if (row == all_rows) {
    if (!gradient_.defined()) {
      gradient_ = chunked_.gradient(chunks_, w);
    }
    change = (chunked_.gradient(chunks_, w + u) - gradient_) * shards_.mean_factor(local_);
  } else {
    const std::int64_t begin = shards_.offsets[local_] + row;
    const RowChunks one{{begin, begin + 1}};
    change = (chunked_.gradient(one, w + u) - chunked_.gradient(one, w)) *
             (rows() * shards_.mean_factor(local_));
  }
  out.copy_(shift_.added(change, u));
}

}  // namespace dingo
