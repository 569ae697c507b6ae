#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "dingo/derivatives/chunks/chunked_loss.h"
#include "dingo/derivatives/evaluator.h"

namespace dingo {

/// One worker, for any model.
class ChunkedEvaluator final : public Evaluator {
 public:
  /// Away from the common point it keeps its chunks' Hessians up to `room` bytes, and builds the
  /// others for each product.
  ChunkedEvaluator(ChunkedLoss& chunked, const Shards& shards, std::int64_t local,
                   std::int64_t room, at::Tensor w = {});

  std::unique_ptr<Evaluator> at(const at::Tensor& points) override;
  Evaluation evaluate(bool gradients) override;
  at::Tensor batch_gradients(std::span<const Batch> batches) override;
  void add_products(const at::Tensor& v, const at::Tensor& out,
                    const batch::Each<bool>& running) override;
  void add_gradient_changes(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                            const at::Tensor& out) override;

 private:
  const at::Tensor& point() const { return w_.defined() ? w_ : chunked_->point(); }
  std::shared_ptr<BlockHessian> hessian(std::size_t k);

  ChunkedLoss* chunked_;
  const Shards* shards_;
  std::int64_t local_;
  std::int64_t room_;
  at::Tensor w_;  ///< Undefined at the common point.
  RowChunks chunks_;
  double mean_factor_;
  std::vector<std::shared_ptr<BlockHessian>> kept_;  ///< Of the first chunks.
  std::int64_t kept_bytes_ = 0;
  at::Tensor gradient_;  ///< Of the summed loss, once a change has needed it.
};

}  // namespace dingo
