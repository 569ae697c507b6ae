#include "dingo/derivatives/chunked_own_loss.h"

#include <ATen/ATen.h>

#include <memory>
#include <vector>

namespace dingo {
namespace {

/// A sum of several parts is kept in float64.
void add_part(at::Tensor& sum, const at::Tensor& part) {
  sum = sum.defined() ? sum.to(at::kDouble) + part : part;
}

at::Tensor as_row_times(const at::Tensor& sum, double factor, const at::Tensor& like) {
  return (sum * factor).to(like.scalar_type()).view_as(like);
}

}  // namespace

ChunkedOwnLoss::ChunkedOwnLoss(ChunkedLoss& chunked, const Shards& shards, std::int64_t local,
                               std::int64_t room)
    : chunked_(&chunked),
      chunks_(chunked.cut(shards.offsets[local], shards.offsets[local + 1])),
      mean_factor_(shards.mean_factor(local)),
      room_(room) {}

Evaluation ChunkedOwnLoss::evaluate(const at::Tensor& points, bool gradients) {
  Evaluation sum;
  for (const RowChunk& chunk : chunks_) {
    const Evaluation part = chunked_->loss().sum(chunked_->block(chunk), points[0], gradients);
    add_part(sum.values, part.values);
    if (gradients) {
      add_part(sum.gradients, part.gradients);
    }
  }
  return {sum.values * mean_factor_,
          gradients ? as_row_times(sum.gradients, mean_factor_, points) : at::Tensor()};
}

at::Tensor ChunkedOwnLoss::batch_gradients(const at::Tensor& points,
                                           std::span<const Batch> batches) {
  const std::span rows(batches[0].rows);
  at::Tensor sum;
  for (const RowChunk& chunk : chunked_->cut(0, std::ssize(rows))) {
    const RowBlock block = chunked_->select(rows.subspan(chunk.begin, chunk.rows()));
    add_part(sum, chunked_->loss().sum(block, points[0], true).gradients);
  }
  return as_row_times(sum, batches[0].weights[0], points);
}

OwnLosses::Product ChunkedOwnLoss::hessians(const at::Tensor& points) {
  const auto build = [this, w = points[0].clone()](std::size_t k) -> std::shared_ptr<BlockHessian> {
    return chunked_->loss().hessian(chunked_->block(chunks_[k]), w);
  };
  std::vector<std::shared_ptr<BlockHessian>> kept;
  for (std::int64_t bytes = 0; kept.size() < chunks_.size() && bytes < room_;) {
    bytes += chunked_->bytes_of(chunks_[kept.size()]);
    kept.push_back(build(kept.size()));
  }
  return [this, build, kept](const at::Tensor& v, const batch::Each<bool>& /*running*/) {
    at::Tensor sum;
    for (std::size_t k = 0; k < chunks_.size(); ++k) {
      add_part(sum, (k < kept.size() ? kept[k] : build(k))->times(v[0]));
    }
    return as_row_times(sum, mean_factor_, v);
  };
}

}  // namespace dingo
