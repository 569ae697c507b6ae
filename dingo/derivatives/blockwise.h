#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>

#include "dingo/derivatives/block_loss.h"
#include "dingo/derivatives/chunked_loss.h"

namespace dingo {

/// Weighting worker i's mean by s_i/n gives every row the weight 1/n, so all but the local solves
/// ignore where one shard ends and the next begins.
class BlockwiseDerivatives : public Derivatives {
 public:
  BlockwiseDerivatives(std::unique_ptr<BlockLoss> loss, Shards shards, at::ScalarType dtype,
                       std::int64_t memory_budget);

  Evaluation evaluate(const at::Tensor& w) override;
  at::Tensor count_correct(const at::Tensor& w) override;
  void move_to(const at::Tensor& w) override { chunked_.move_to(w); }
  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override;
  Evaluation here() override { return evaluate(point()); }
  at::Tensor hessian_products(const at::Tensor& vectors) override;
  at::Tensor batch_gradient(const Batch& batch) override;
  at::Tensor solve_locally(const LocalSolve& job) override;
  void work_alone(const OwnWork& work) override;
  std::int64_t products() const override { return products_; }

 protected:
  const Shards& shards() const { return shards_; }
  const at::Tensor& point() const { return chunked_.point(); }
  void count_products(std::int64_t count) { products_ += count; }

 private:
  template <typename Sums>
  Evaluation average(std::int64_t points, std::int64_t size, bool gradients, const Sums& sums);
  std::int64_t lanes_for(const LocalSolve& job);

  Shards shards_;
  ChunkedLoss chunked_;
  RowChunks chunks_;
  at::TensorOptions float64_;
  std::int64_t products_ = 0;
};

}  // namespace dingo
