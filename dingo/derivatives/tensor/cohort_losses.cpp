#include "dingo/derivatives/tensor/cohort_losses.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/tensor/logits.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {

CohortLosses::CohortLosses(const LinearForm& form, Cohort cohort)
    : form_(form), cohort_(std::move(cohort)) {}

const CohortLosses::Padded& CohortLosses::whole() {
  if (!whole_.x.defined()) {
    whole_ = {cohort_.features(), cohort_.targets(), cohort_.row_weights()};
  }
  return whole_;
}

Evaluation CohortLosses::sums(const Padded& rows, const at::Tensor& points, bool gradients) const {
  const LogitTerms terms =
      logit_terms(form_, group_logits(form_, rows.x, points).to(at::kDouble), rows.y, gradients);
  return {(terms.losses * rows.weights).sum({1, 2}),
          gradients ? group_pulled_back(form_, rows.x,
                                        (terms.slope * rows.weights).to(points.scalar_type()))
                    : at::Tensor()};
}

Evaluation CohortLosses::evaluate(const at::Tensor& points, bool gradients) {
  return sums(whole(), points, gradients);
}

at::Tensor CohortLosses::batch_gradients(const at::Tensor& points, std::span<const Batch> batches) {
  std::int64_t height = 0;
  for (const Batch& batch : batches) {
    height = std::max(height, std::ssize(batch.rows));
  }
  Batch all;
  for (const Batch& batch : batches) {
    const std::size_t end = all.rows.size() + height;
    all.rows.insert(all.rows.end(), batch.rows.begin(), batch.rows.end());
    all.rows.resize(end, batch.rows[0]);
    all.weights.insert(all.weights.end(), batch.weights.begin(), batch.weights.end());
    all.weights.resize(end, 0);
  }
  const RowBlock block = cohort_.stored->select(all.rows, height);
  const auto by_worker = [&](const at::Tensor& t) { return t.view({cohort_.size(), height, -1}); };
  const at::Tensor weights = upload(all.weights, points.options().dtype(at::kDouble));
  return sums(
             {block.x.is_sparse_csr() ? block.x : by_worker(block.x), by_worker(block.targets).mT(),
              by_worker(block.weights.defined() ? weights * block.weights : weights).mT()},
             points, true)
      .gradients;
}

OwnLosses::Product CohortLosses::hessians(const at::Tensor& points) {
  const Padded& rows = whole();
  const at::Tensor z = group_logits(form_, rows.x, points).to(at::kDouble);
  return [form = form_, x = rows.x, weights = rows.weights.to(points.scalar_type()),
          curvature = logit_terms(form_, z, rows.y, true).curvature.to(points.scalar_type())](
             const at::Tensor& v, const batch::Each<bool>& /*running*/) {
    return group_pulled_back(form, x,
                             curved(form, curvature, group_logits(form, x, v)).mul_(weights));
  };
}

}  // namespace dingo::tensor
