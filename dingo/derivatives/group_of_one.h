#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <deque>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/worker_group.h"

namespace dingo {

/// One worker's problem as a group. Our own problems take vectors of any shape, which saves a view
/// in each product; another's must be handed `plain_vectors`.
class GroupOfOne final : public WorkerGroup {
 public:
  explicit GroupOfOne(LocalProblem& local, bool plain_vectors = false)
      : local_(&local), plain_vectors_(plain_vectors) {}

  std::int64_t size() const override { return 1; }
  std::int64_t worker(std::int64_t /*i*/) const override { return local_->worker(); }
  std::int64_t rows(std::int64_t /*i*/) const override { return local_->rows(); }

  const at::Tensor& given(std::int64_t k) override { return as_row(local_->given(k)); }
  const at::Tensor& result(std::int64_t k) override { return as_row(local_->result(k)); }
  const at::Tensor& spare(std::int64_t k) override { return as_row(local_->spare(k)); }
  Workspace& workspace() override { return local_->workspace(); }

  void apply(const at::Tensor& x, const at::Tensor& y,
             const batch::Each<bool>& /*running*/) override {
    plain_vectors_ ? local_->apply(x[0], y[0]) : local_->apply(x, y);
  }
  void gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                       const at::Tensor& out) override {
    local_->gradient_change(row.empty() ? LocalProblem::all_rows : row[0], step, out);
  }

 private:
  const at::Tensor& as_row(const at::Tensor& vector);

  LocalProblem* local_;
  bool plain_vectors_;
  std::deque<at::Tensor> views_;
};

}  // namespace dingo
