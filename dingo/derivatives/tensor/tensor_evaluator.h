#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <span>

#include "dingo/derivatives/evaluator.h"
#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/tensor/cohort.h"
#include "dingo/derivatives/tensor/design.h"

namespace dingo::tensor {

/// A cohort's workers in step, by batched matrix products.
class TensorEvaluator final : public Evaluator {
 public:
  /// At `w`, which is the common point or has a row for each worker.
  TensorEvaluator(const RowLoss& loss, Cohort cohort, at::Tensor w);
  /// With other design matrices in place of the workers' rows, at a point that has the logits `z`.
  TensorEvaluator(const RowLoss& loss, Cohort cohort, at::Tensor x, at::Tensor z);

  /// What a worker needs to solve with vectors of `length` numbers, besides its design matrix.
  static std::int64_t worker_bytes(const RowLoss& loss, const GroupSolve& job, std::int64_t height,
                                   std::int64_t length, at::ScalarType dtype);
  /// As Cohort::solve.
  at::Tensor solve(const GroupSolve& job, const at::Tensor& given, std::int64_t& products);

  std::unique_ptr<Evaluator> at(const at::Tensor& points) override;
  Evaluation evaluate(bool gradients) override;
  at::Tensor batch_gradients(std::span<const Batch> batches) override;
  void add_products(const at::Tensor& v, const at::Tensor& out,
                    const batch::Each<bool>& running) override;
  void add_gradient_changes(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                            const at::Tensor& out) override;

 private:
  /// As Cohort gives them. They are gathered when first needed, and serve every point.
  struct Padded {
    Cohort cohort;
    Design x = Design();
    at::Tensor targets = {};
    at::Tensor weights = {};
  };

  const Padded& rows();
  const at::Tensor& logits();
  at::Tensor points() const { return w_.expand({padded_->cohort.size(), -1}); }
  at::Tensor mean_losses(const LogitTerms& terms);
  /// The design matrices of one row of each worker, which `index` holds as workers x 1 x 1.
  Design design_of(std::span<const std::int64_t> row, const at::Tensor& index);
  /// out += X^T slopes
  void add_pulled_back(const Design& x, const at::Tensor& slopes, const at::Tensor& out) const;

  const RowLoss* loss_;
  LinearShape shape_;
  std::shared_ptr<Padded> padded_;
  at::Tensor w_;
  at::Tensor z_;
  at::Tensor slope_;
  std::function<at::Tensor(const at::Tensor&)> curvature_;  ///< With the rows' weights.
};

}  // namespace dingo::tensor
