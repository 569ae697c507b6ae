#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/shift.h"
#include "dingo/derivatives/tensor/cohort.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/derivatives/worker_group.h"

namespace dingo::tensor {

/// The local problems of a linear model, by batched matrix products. Vectors may be longer than the
/// weights of the design matrices, and only the shift acts on the further entries.
class LinearGroup final : public WorkerGroup {
 public:
  /// `x` holds the workers' design matrices, `z` their float64 logits at the current point, and
  /// `given` the broadcast vectors as workers x count x n.
  LinearGroup(const LinearForm& form, Cohort cohort, at::Tensor x, at::Tensor z,
              const at::Tensor& given, const GroupSolve& job);

  /// What a worker needs for vectors of `length` numbers, besides its design matrix.
  static std::int64_t worker_bytes(const LinearForm& form, const GroupSolve& job,
                                   std::int64_t height, std::int64_t length, at::ScalarType dtype);

  std::int64_t size() const override { return cohort_.size(); }
  std::int64_t worker(std::int64_t i) const override {
    return cohort_.shards->first_worker + cohort_.workers[i];
  }
  std::int64_t rows(std::int64_t i) const override {
    return cohort_.shards->rows_of(cohort_.workers[i]);
  }

  const at::Tensor& given(std::int64_t k) override { return given_.at(k); }
  const at::Tensor& result(std::int64_t k) override { return result_rows_.at(k); }
  const at::Tensor& spare(std::int64_t k) override { return spares_.vector(k, given_[0]); }
  Workspace& workspace() override { return workspace_; }

  void apply(const at::Tensor& v, const at::Tensor& out, const batch::Each<bool>& running) override;
  void gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                       const at::Tensor& out) override;

  /// results x workers x n.
  const at::Tensor& results() const { return results_; }
  std::int64_t products() const { return products_; }

 private:
  /// The design matrices of some of each worker's rows, which `index` holds as workers x 1 x count.
  at::Tensor rows_at(std::span<const std::int64_t> rows, const at::Tensor& index) const;
  void shifted_sum(const at::Tensor& x, const at::Tensor& slopes, const at::Tensor& v,
                   const at::Tensor& out) const;

  LinearForm form_;
  Cohort cohort_;
  Shift shift_;
  at::Tensor x_;
  at::Tensor y_;
  at::Tensor z_;
  at::Tensor weights_;
  at::Tensor counts_;
  at::Tensor slope_;
  at::Tensor curvature_;
  std::vector<at::Tensor> given_;
  at::Tensor results_;
  std::vector<at::Tensor> result_rows_;
  Workspace spares_;
  Workspace workspace_{Primitives::tensor};
  std::int64_t products_ = 0;
};

}  // namespace dingo::tensor
