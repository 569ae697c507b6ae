#include "dingo/derivatives/tensor/linear_group.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/solvers/upload.h"

namespace dingo::tensor {

LinearGroup::LinearGroup(const LinearForm& form, Cohort cohort, at::Tensor x, at::Tensor z,
                         const at::Tensor& given, const GroupSolve& job)
    : form_(form),
      cohort_(std::move(cohort)),
      shift_{job.shift, job.diagonal},
      x_(std::move(x)),
      y_(cohort_.targets()),
      z_(std::move(z)),
      weights_(cohort_.row_weights().to(x_.scalar_type())),
      counts_(cohort_.real_rows().sum(2, true)),
      given_(given.transpose(0, 1).contiguous().unbind()),
      results_(at::zeros({job.results, size(), given.size(2)}, given.options())),
      result_rows_(results_.unbind()) {
  const LogitTerms terms = logit_terms(form_, z_, y_, true);
  slope_ = terms.slope;
  curvature_ = terms.curvature.to(x_.scalar_type());
}

std::int64_t LinearGroup::worker_bytes(const LinearForm& form, const GroupSolve& job,
                                       std::int64_t height, std::int64_t length,
                                       at::ScalarType dtype) {
  constexpr std::int64_t temporaries = 8;
  const std::int64_t vectors = job.given.size(0) + job.results + job.vectors + temporaries;
  return vectors * length * static_cast<std::int64_t>(at::elementSize(dtype)) +
         temporaries * height * form.outputs * 8;
}

// out = X^T slopes + shift v
void LinearGroup::shifted_sum(const at::Tensor& x, const at::Tensor& slopes, const at::Tensor& v,
                              const at::Tensor& out) const {
  const at::Tensor sum = group_pulled_back(form_, x, slopes);
  shift_.added(out.zero_(), v).narrow(1, 0, sum.size(1)).add_(sum);
}

// H v = X^T D X v / s + shift v
void LinearGroup::apply(const at::Tensor& v, const at::Tensor& out,
                        const batch::Each<bool>& running) {
  products_ += std::ranges::count(running, true);
  shifted_sum(x_, curved(form_, curvature_, group_logits(form_, x_, v)).mul_(weights_), v, out);
}

// X^T (slope(X w + X step) - slope(X w)) / s + shift step
void LinearGroup::gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                                  const at::Tensor& out) {
  const auto change = [&](const at::Tensor& x, const at::Tensor& z, const at::Tensor& y,
                          const at::Tensor& slope) {
    return (logit_terms(form_, z + group_logits(form_, x, step), y, true).slope - slope)
        .to(x.scalar_type());
  };
  if (row.empty()) {
    shifted_sum(x_, change(x_, z_, y_, slope_).mul_(weights_), step, out);
    return;
  }
  const std::span rows(row.data(), row.size());
  const at::Tensor j = upload(rows, x_.device()).view({size(), 1, 1});
  const auto column = [&](const at::Tensor& all) {
    return all.gather(2, j.expand({-1, all.size(1), -1}));
  };
  const at::Tensor x = rows_at(rows, j);
  shifted_sum(x, change(x, column(z_), column(y_), column(slope_)).mul_(column(weights_) * counts_),
              step, out);
}

at::Tensor LinearGroup::rows_at(std::span<const std::int64_t> rows, const at::Tensor& index) const {
  if (!x_.is_sparse_csr()) {
    return x_.gather(1, index.mT().expand({-1, -1, x_.size(2)}));
  }
  const std::int64_t count = index.size(2);
  std::vector<std::int64_t> local(rows.begin(), rows.end());
  for (std::int64_t k = 0; k < std::ssize(local); ++k) {
    local[k] += cohort_.shards->offsets[cohort_.workers[k / count]];
  }
  return cohort_.stored->select(local, count).x;
}

}  // namespace dingo::tensor
