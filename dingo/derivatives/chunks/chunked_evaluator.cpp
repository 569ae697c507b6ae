#include "dingo/derivatives/chunks/chunked_evaluator.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/core/error.h"

namespace dingo {
namespace {

/// A sum of several parts is kept in float64.
void add_part(at::Tensor& sum, const at::Tensor& part) {
  sum = sum.defined() ? sum.to(at::kDouble) + part : part;
}

}  // namespace

ChunkedEvaluator::ChunkedEvaluator(ChunkedLoss& chunked, const Shards& shards, std::int64_t local,
                                   std::int64_t room, at::Tensor w)
    : chunked_(&chunked),
      shards_(&shards),
      local_(local),
      room_(room),
      w_(std::move(w)),
      chunks_(chunked.cut(shards.offsets[local], shards.offsets[local + 1])),
      mean_factor_(shards.mean_factor(local)) {}

std::unique_ptr<Evaluator> ChunkedEvaluator::at(const at::Tensor& points) {
  return std::make_unique<ChunkedEvaluator>(*chunked_, *shards_, local_, room_, points[0]);
}

Evaluation ChunkedEvaluator::evaluate(bool gradients) {
  Evaluation sum;
  for (const RowChunk& chunk : chunks_) {
    const Evaluation part = chunked_->loss().sum(chunked_->block(chunk), point(), gradients);
    add_part(sum.values, part.values);
    if (gradients) {
      add_part(sum.gradients, part.gradients);
    }
  }
  return {sum.values * mean_factor_,
          gradients ? (sum.gradients * mean_factor_).to(point().scalar_type()) : at::Tensor()};
}

at::Tensor ChunkedEvaluator::batch_gradients(std::span<const Batch> batches) {
  const std::span rows(batches[0].rows);
  at::Tensor sum;
  for (const RowChunk& chunk : chunked_->cut(0, std::ssize(rows))) {
    const RowBlock block = chunked_->select(rows.subspan(chunk.begin, chunk.rows()));
    add_part(sum, chunked_->loss().sum(block, point(), true).gradients);
  }
  return (sum * batches[0].weights[0]).to(point().scalar_type());
}

// At the common point the chunks keep their Hessians themselves. A shard of one chunk holds on to
// its Hessian all the same, since another thread may drop it to make room.
std::shared_ptr<BlockHessian> ChunkedEvaluator::hessian(std::size_t k) {
  if (k < kept_.size()) {
    return kept_[k];
  }
  const bool common = !w_.defined();
  if (common && k == 0) {
    chunked_->make_room(chunks_);
  }
  const std::shared_ptr<BlockHessian> built =
      common ? chunked_->hessian(chunks_[k])
             : chunked_->loss().hessian(chunked_->block(chunks_[k]), w_);
  if (common ? chunks_.size() == 1 : kept_bytes_ < room_) {
    kept_bytes_ += chunked_->bytes_of(chunks_[k]);
    kept_.push_back(built);
  }
  return built;
}

void ChunkedEvaluator::add_products(const at::Tensor& v, const at::Tensor& out,
                                    const batch::Each<bool>& /*running*/) {
  const at::Tensor u = v.flatten();
  at::Tensor sum;
  for (std::size_t k = 0; k < chunks_.size(); ++k) {
    add_part(sum, hessian(k)->times(u));
  }
  out.add_(sum, mean_factor_);
}

void ChunkedEvaluator::add_gradient_changes(const batch::Each<std::int64_t>& row,
                                            const at::Tensor& step, const at::Tensor& out) {
  const at::Tensor moved = point() + step.flatten();
  if (row.empty()) {
    gradient_ = gradient_.defined() ? gradient_ : chunked_->gradient(chunks_, point());
    out.add_(chunked_->gradient(chunks_, moved) - gradient_, mean_factor_);
    return;
  }
  if (chunked_->loss().batch_rows() > 0) {
    throw InputError(
        "the method takes gradients of single rows, but in training mode this loss depends on "
        "whole batches");
  }
  const std::int64_t begin = shards_->offsets[local_] + row[0];
  const RowChunks one{{begin, begin + 1}};
  out.add_(chunked_->gradient(one, moved) - chunked_->gradient(one, point()),
           static_cast<double>(shards_->rows_of(local_)) * mean_factor_);
}

}  // namespace dingo
