#pragma once

#include <cstdint>

#include "dingo/derivatives/chunked_loss.h"
#include "dingo/derivatives/own_losses.h"

namespace dingo {

/// One worker's own loss, for any model.
class ChunkedOwnLoss final : public OwnLosses {
 public:
  /// A Hessian keeps its chunks' graphs up to `room` bytes, and builds the others for each product.
  ChunkedOwnLoss(ChunkedLoss& chunked, const Shards& shards, std::int64_t local, std::int64_t room);

  Evaluation evaluate(const at::Tensor& points, bool gradients) override;
  at::Tensor batch_gradients(const at::Tensor& points, std::span<const Batch> batches) override;
  Product hessians(const at::Tensor& points) override;

 private:
  ChunkedLoss* chunked_;
  RowChunks chunks_;
  double mean_factor_;
  std::int64_t room_;
};

}  // namespace dingo
