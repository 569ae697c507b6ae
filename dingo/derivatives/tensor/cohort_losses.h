#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/derivatives/own_losses.h"
#include "dingo/derivatives/tensor/cohort.h"
#include "dingo/models/linear_form.h"

namespace dingo::tensor {

/// The own losses of a linear model's workers, by batched matrix products.
class CohortLosses final : public OwnLosses {
 public:
  CohortLosses(const LinearForm& form, Cohort cohort);

  Evaluation evaluate(const at::Tensor& points, bool gradients) override;
  at::Tensor batch_gradients(const at::Tensor& points, std::span<const Batch> batches) override;
  Product hessians(const at::Tensor& points) override;

 private:
  /// As Cohort gives them.
  struct Padded {
    at::Tensor x;
    at::Tensor y;
    at::Tensor weights;
  };

  const Padded& whole();
  Evaluation sums(const Padded& rows, const at::Tensor& points, bool gradients) const;

  LinearForm form_;
  Cohort cohort_;
  Padded whole_;
};

}  // namespace dingo::tensor
