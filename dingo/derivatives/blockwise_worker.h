#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "dingo/derivatives/chunked_loss.h"
#include "dingo/derivatives/shift.h"

namespace dingo {

/// Each worker's problem in turn, in the coordinates of the weights.
class BlockwiseWorker final : public LocalProblem {
 public:
  BlockwiseWorker(ChunkedLoss& chunked, const Shards& shards, const LocalSolve& job);

  void become(std::int64_t local);
  const at::Tensor& results() const { return results_; }
  std::int64_t products() const { return products_; }

  std::int64_t worker() const override { return shards_.first_worker + local_; }
  std::int64_t rows() const override { return shards_.rows_of(local_); }
  const at::Tensor& given(std::int64_t k) const override { return given_.at(k); }
  const at::Tensor& result(std::int64_t k) override { return result_rows_.at(k); }

  void apply(const at::Tensor& x, const at::Tensor& y) override;
  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override;

 private:
  std::shared_ptr<BlockHessian> hessian(RowChunk chunk);

  ChunkedLoss& chunked_;
  const Shards& shards_;
  Shift shift_;
  at::Tensor results_;
  std::vector<at::Tensor> given_;
  std::vector<at::Tensor> result_rows_;
  std::int64_t local_ = 0;
  RowChunks chunks_;
  std::shared_ptr<BlockHessian> own_hessian_;
  at::Tensor gradient_;
  std::int64_t products_ = 0;
};

}  // namespace dingo
