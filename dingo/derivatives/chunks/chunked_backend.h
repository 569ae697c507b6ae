#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>

#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/chunks/chunked_loss.h"
#include "dingo/derivatives/stored_rows.h"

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
  std::unique_ptr<Backend> of_worker(std::int64_t local) final {
    return on_rows(one_shard(shards(), local));
  }

 protected:
  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) override;
  /// The same back end on other rows, with empty caches.
  virtual std::unique_ptr<ChunkedBackend> on_rows(const Shards& rows);
  /// `solve` on an even sample of the first worker's rows; undefined unless the plan allows that.
  at::Tensor solve_on_sample(const GroupSolve& job, const SolvePlan& plan);
  Footprint footprint() { return chunked_.loss().footprint(); }
  const at::Tensor& point() const { return chunked_.point(); }
  const RowChunks& chunks() const { return chunks_; }

 private:
  template <typename Sums>
  Evaluation average(std::int64_t points, std::int64_t size, bool gradients, const Sums& sums);
  std::int64_t lanes_for(const SolvePlan& plan);

  ChunkedLoss chunked_;
  RowChunks chunks_;
  at::TensorOptions float64_;
  std::unique_ptr<ChunkedBackend> sample_;
};

}  // namespace dingo
