#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>

#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/chunks/chunked_loss.h"

namespace dingo {

/// A BlockLoss on chunks of rows. It is all of the autograd back end, and gives the tensor back end
/// its sums over all workers.
class ChunkedBackend : public Backend {
 public:
  ChunkedBackend(std::unique_ptr<BlockLoss> loss, const Shards& shards, at::ScalarType dtype,
                 std::int64_t memory_budget);
  ChunkedBackend(ChunkedLoss chunked, const Shards& shards);

  Evaluation evaluate(const at::Tensor& w) override;
  at::Tensor count_correct(const at::Tensor& w) override;
  void move_to(const at::Tensor& w) override { chunked_.move_to(w); }
  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override;
  Evaluation here() override { return evaluate(point()); }
  at::Tensor hessian_products(const at::Tensor& vectors) override;
  at::Tensor batch_gradient(const Batch& batch) override;
  void work_alone(const GroupWork& work) override;
  std::unique_ptr<Backend> of_worker(std::int64_t local) override;

 protected:
  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) override;
  const at::Tensor& point() const { return chunked_.point(); }
  const RowChunks& chunks() const { return chunks_; }

 private:
  template <typename Sums>
  Evaluation average(std::int64_t points, std::int64_t size, bool gradients, const Sums& sums);
  std::int64_t lanes_for(const SolvePlan& plan);

  ChunkedLoss chunked_;
  RowChunks chunks_;
  at::TensorOptions float64_;
};

}  // namespace dingo
