#include "dingo/derivatives/group_of_one.h"

#include <algorithm>
#include <stdexcept>

#include "dingo/derivatives/derivatives.h"

namespace dingo {

// What unsqueeze does, without the dispatcher, which costs more than a small shard's product.
const at::Tensor& GroupOfOne::as_row(const at::Tensor& vector) {
  for (const at::Tensor& view : views_) {
    if (view.const_data_ptr() == vector.const_data_ptr()) {
      return view;
    }
  }
  const at::Tensor& view = views_.emplace_back(at::detail::make_tensor<c10::TensorImpl>(
      c10::TensorImpl::VIEW, c10::Storage(vector.storage()), vector.key_set(), vector.dtype()));
  view.unsafeGetTensorImpl()->set_sizes_contiguous({1, vector.numel()});
  view.unsafeGetTensorImpl()->set_storage_offset(vector.storage_offset());
  return view;
}

at::Tensor Derivatives::solve_in_groups(const GroupSolve& job, std::int64_t memory_budget) {
  const std::int64_t bytes =
      (job.vectors + job.results) * job.given.size(1) * job.given.element_size();
  return solve_locally({.given = job.given,
                        .results = job.results,
                        .shift = job.shift,
                        .solve =
                            [&](LocalProblem& local) {
                              GroupOfOne group(local);
                              job.solve(group);
                            },
                        .most_at_once = std::max<std::int64_t>(memory_budget / bytes, 1),
                        .small_basis = job.small_basis,
                        .diagonal = job.diagonal,
                        .rows_used = job.rows_used});
}

void Derivatives::work_alone(const OwnWork& /*work*/) {
  throw std::logic_error("these derivatives know no worker's own loss");
}

}  // namespace dingo
